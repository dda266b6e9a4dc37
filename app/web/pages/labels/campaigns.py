"""Labels for campaigns and templates."""

from app.models.activity import EngagementType
from app.models.mail import CampaignStatus, Category, Format, Layout
from app.models.readers import ArchiveMode

STATUS = {
    CampaignStatus.DRAFT: ("Draft", "plain"),
    CampaignStatus.SCHEDULED: ("Scheduled", "busy"),
    CampaignStatus.SENDING: ("Sending", "busy"),
    CampaignStatus.PAUSED: ("Paused", "warn"),
    CampaignStatus.SENT: ("Sent", "good"),
    CampaignStatus.CANCELLED: ("Cancelled", "plain"),
    CampaignStatus.FAILED: ("Failed", "bad"),
}
CATEGORY = {Category.MARKETING: "Marketing", Category.TRANSACTIONAL: "Transactional"}
LAYOUT = {Layout.CARD: "Card", Layout.LETTER: "Letter", Layout.BANNER: "Banner"}
FORMAT = {Format.MARKDOWN: "Markdown", Format.MJML: "MJML", Format.HTML: "HTML"}
ENGAGEMENT = {
    EngagementType.OPENED: "Opened",
    EngagementType.CLICKED: "Clicked",
    EngagementType.UNSUBSCRIBED: "Unsubscribed",
    EngagementType.MACHINE_OPENED: "Machine opens",
    EngagementType.MACHINE_CLICKED: "Machine clicks",
}
ARCHIVE_MODE = {
    ArchiveMode.OFF: "No public archive",
    ArchiveMode.PICKED: "The campaigns that you add to it",
    ArchiveMode.EVERY: "Every campaign, as it is sent",
}
