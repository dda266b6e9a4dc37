"""What the sample organization, a made-up coffee roaster, has written."""

from dataclasses import dataclass

from app.accounts.organizations import OrganizationDetails
from app.audience.subscribers.notes import NoteDetails
from app.audience.tags.tags import TagDetails
from app.campaigns.templates.templates import TemplateDetails
from app.mail.bounces.reports import Report
from app.models.mail import Format, Layout
from app.models.sending import FeedbackKind

ORGANIZATION = OrganizationDetails(
    name="Fernhill Coffee",
    postal_address="12 Example Lane\nSampleton EX1 2MP",
    email_reply_to="hello@example.com",
    tracking=True,
)

_TOPICS = (
    ("journal", "The Fernhill Journal", "Newsletters", "Stories from the farms and the roastery, once a month."),
    ("brew-guides", "Brew guides", "Newsletters", "One method at a time, with weights and timings."),
    ("new-roasts", "New roasts", "From the shop", "A short note when a new coffee arrives."),
    ("offers", "Offers", "From the shop", "Discounts and bundles, a few times a year."),
    ("events", "Tastings and courses", "In person", "Invitations to what is on at the roastery."),
)
TAGS = [
    *(
        TagDetails(name=name, display_name=label, category=category, description=about, sort_order=n, is_public=True)
        for n, (name, label, category, about) in enumerate(_TOPICS, start=1)
    ),
    TagDetails(name="cafes", display_name="Cafés", category="Trade", description="Wholesale customers."),
]

NOTES = [
    NoteDetails(subject="Grinder advice", content="Asked which hand grinder suits a moka pot. Sent our guide."),
    NoteDetails(content="Met at the autumn market. Prefers light roasts, and would like a decaf to match."),
    NoteDetails(subject="Late parcel", content="The last order took nine days. The next one ships free."),
    NoteDetails(content="Opening a bakery in spring.\nCall in February about wholesale prices."),
]

REPORTS = [
    *[Report(FeedbackKind.HARD_BOUNCE, "550 5.1.1 No such user here")] * 9,
    *[Report(FeedbackKind.SOFT_BOUNCE, "452 4.2.2 The mailbox is full")] * 2,
    Report(FeedbackKind.BLOCKED, "554 5.7.1 Refused by the spam filter"),
    Report(FeedbackKind.COMPLAINT, "They marked it as spam."),
]


@dataclass(frozen=True)
class SampleCampaign:
    """With no `days_ago` it is a draft. With 0 the worker really sends it, into the mailbox."""

    tag: str
    days_ago: int | None
    template: TemplateDetails
    other_subject: str = ""  # For an A/B test.


def letter(name: str, subject: str, text: str, layout: Layout = Layout.CARD) -> TemplateDetails:
    greeting = 'Hello {{ first_name | default: "there" }},'
    body = f"# {subject}\n\n{greeting}\n\n{text}\n\nWarm wishes,\nAll of us at Fernhill\n"
    return TemplateDetails(name=name, subject=subject, body=body, layout=layout)


_HARVEST = """We spent ten days in Huila, where the rain came late and the cherries ripened slowly. \
It shows in the cup: **more sweetness, and a longer finish**.

> The best lots come from the years that worried us most.

[Read the whole story](https://example.com/journal){.button}"""
_POUR_OVER = """You need 15 g of coffee, 250 g of water just off the boil, and three minutes.

1. Wet the grounds with 40 g, and wait 40 seconds.
2. Pour slowly up to 150 g.
3. Pour the rest, swirl once, and let it drain.

We use [this dripper](https://example.com/shop/dripper), and there is [a video](https://example.com/guides/pour-over)."""
_PRICES = """Here is what we are roasting for cafés next quarter.

| Coffee | Tastes of | A kilo |
|---|---|---|
| House espresso | Cocoa, hazelnut | £19 |
| Huila washed | Red apple, caramel | £24 |
| Sugarcane decaf | Toffee, orange | £22 |

We deliver to {{ metadata.city | default: "you" }} on Tuesdays."""
_TASTING = """Join us at the roastery to taste six coffees side by side. There are twenty places, and it is free.

[Save a place](https://example.com/tasting){.button}"""
_NEW_ROAST = """<mjml>
  <mj-body background-color="#f6f1ea">
    <mj-section background-color="#3b2a20" padding="40px 16px">
      <mj-column>
        <mj-text color="#ffffff" font-size="30px" font-weight="bold">Guji has landed</mj-text>
        <mj-text color="#eadfd3" font-size="17px" line-height="1.5">
          Peach, jasmine and black tea. We thought of you, {{ first_name | default: "friend" }}.
        </mj-text>
        <mj-button href="https://example.com/guji" background-color="#a8561d" align="left">Try a bag</mj-button>
      </mj-column>
    </mj-section>
  </mj-body>
</mjml>
"""

CAMPAIGNS = [
    SampleCampaign("journal", 52, letter("Harvest journal", "Notes from the harvest", _HARVEST, Layout.LETTER)),
    SampleCampaign(
        "brew-guides",
        27,
        letter("Pour-over guide", "A better pour-over in three steps", _POUR_OVER),
        "Is your coffee bitter? Try this",
    ),
    SampleCampaign(
        "new-roasts",
        9,
        TemplateDetails(name="Guji launch", subject="Guji has landed", body=_NEW_ROAST, format=Format.MJML),
    ),
    SampleCampaign("cafes", 0, letter("Wholesale price list", "Next quarter’s coffees", _PRICES)),
    SampleCampaign("events", None, letter("Open tasting", "Come and taste with us", _TASTING, Layout.BANNER)),
]
