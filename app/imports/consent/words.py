"""The words by which headings and cells speak of consent, in the languages that lists commonly come in.

In an entry, `*` stands for any letters and `_` for a space that may be missing. Case and accents do not matter.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator

_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])")
_ACCENT = re.compile("[\u0300-\u036f\u3099\u309a]")


def strip_accents(text: str) -> str:
    return text.lower() if text.isascii() else _ACCENT.sub("", unicodedata.normalize("NFKD", text.casefold()))


def normalise(text: str) -> str:
    """Normalises a text for searching: `hasOptedOut_2` becomes `has opted out 2`."""
    return " ".join(re.split(r"[\W_]+", strip_accents(_WORD_BREAK.sub(" ", text)))).strip()


class WordList:
    def __init__(self, entries: str) -> None:
        longest_first = sorted(entries.split(), key=len, reverse=True)
        self.pattern = _build_pattern(longest_first, r"\w*")
        self.fragments = {max(normalise(entry).split(), key=len) for entry in longest_first}
        self._whole = re.compile(self.pattern)
        # For removing: `*` takes only a short ending, as the long rest of a compound is a word of its own.
        self._with_ending = re.compile(_build_pattern(longest_first, r"(?:[a-zа-я]{0,5}\b|ungs)?"))

    def search(self, spaced_text: str) -> re.Match[str] | None:
        return self._whole.search(spaced_text)

    def remove_from(self, spaced_text: str) -> str:
        return self._with_ending.sub(" ", spaced_text)


def search_each(spaced_text: str, lists: Iterable[WordList]) -> Iterator[re.Match[str]]:
    """Yields the first match of each list that has one."""
    return filter(None, (each.search(spaced_text) for each in lists))


def prefilter(texts: Collection[str], *lists: WordList) -> Iterator[str]:
    """A quick filter that drops only texts that hold no entry of the lists."""
    everything = strip_accents("\n".join(texts))
    present = {fragment for each in lists for fragment in each.fragments if fragment in everything}
    return (text for text in (texts if present else ()) if any(map(strip_accents(text).__contains__, present)))


def _build_pattern(entries: list[str], any_letters: str) -> str:
    at_word_start, anywhere = list[str](), list[str]()
    for entry in entries:
        pattern = " ?".join(normalise(entry).split()) + (any_letters if entry.endswith("*") else r"\b")
        (anywhere if entry.startswith("*") else at_word_start).append(pattern)
    return "|".join([rf"\b(?:{'|'.join(at_word_start)})", *anywhere])


# What is being sent.
EMAIL = WordList("""
    *email* e_mail* e_post e_posta sähköposti* courriel* correo_electrónico posta_elettronica электронн* *メール* *邮件*
    *郵件* *電郵* *电邮* *邮箱* *이메일* *메일* *อีเมล*
""")
MAIL = WordList("mail mails *mailing* mailable correo correos")
NEWSLETTER = WordList("""
    *newsletter* news_letter* *marketing* mailing_list* mail_list* e_news enews e_blast* bulk_mail* mass_mail* *werbung*
    werbe* *rundbrief* *rundmail* *verteiler infobrief* infomail* infolettre* lettre_d_information lettre_d_info*
    prospection boletín boletines boletim publicidad publicidade pubblicità *nieuwsbrie* *nyhetsbrev* *nyhedsbrev*
    uutiskirje* markkinointi* marknadsföring markedsføring hírlevél* biuletyn* bülten* zpravodaj* рассылк* розсилк*
    новост* бюлетин ενημερωτικ* ניוזלטר *דיוור* *النشرة* *メルマガ* *メールマガジン* *配信* *뉴스레터* *수신* *마케팅*
    *营销* *行銷* *宣傳* *宣传* *推廣* *推广* *優惠* *优惠* *电子报* *電子報* bản_tin *ข่าวสาร*
""")
NEWS = WordList("""
    news updates offers promo promos promotion* bulletin communication* comms announcements notifications campaigns
    neuigkeiten angebote actualités offres novedades noticias ofertas promociones comunicaciones novità offerte
    comunicazioni novidades comunicações comunicação nieuws aanbiedingen reklam* novink*
""")
CONTACT = WordList("""
    contact solicit* informed in_touch hear_from hear_about posted disturb be_contacted kontakt kontaktier*
    kontaktaufnahme informiert contacter contacté contactée informé informée contactar contattare contatar benaderen
""")
SUBSCRIBER = WordList("subscriber* recipient* list lists global abonnent* empfänger suscriptor* abonnee* подписчик*")

# Agreeing to it. The first list speaks of consent alone, and the verbs only beside something that is sent.
CONSENT = WordList("""
    consent* *optin opt_in opt_ins opted_in subscribe subscribed issubscribed contactable mailable emailable marketable
    sendable *einwillig* *einverständnis* abonniert abonnieren abonné abonnée consenso acconsento suscrito suscrita
    subscrito sottoscri* *toestemming* geabonneerd *samtyck* *samtykk* prenumer* suostumus zgoda zgody subskryb*
    souhlas* súhlas* odběr* berlangganan hozzájárul* feliratkoz* consimțământ abonat abone согласи* согласен подписан*
    згода συγκατάθεση συναίνεση *同意* *購読* *订阅* *訂閱* *동의* *구독*
""")
MAYBE_CONSENT = WordList("""
    subscription* permission* gdpr dsgvo rgpd lgpd lopd rodo kvkk casl legal_basis lawful_basis base_legal base_légale
    rechtsgrundlage base_giuridica agree* doi abo abonnement* *zustimmung* *erlaubnis* datenschutz* einverstanden
    autorisation suscripción autoriza* iscrizione inscrição akkoord izin* izni abonelik onay* sign_me_up подписк*
    підписк*
""")
AGREEING = WordList("""
    agree* accept* allow* receiv* want* wish* like happy send get ok okay can may keep stay join sign_me sign_up
    signed_up signup add_me enabled permit* authori* approv* prefer* interested please möchte* wünsch* gewünscht
    erhalten erlaubt einverstanden stimme anmeld* angemeldet zulassen souhait* recevoir autoris* inscri* acept* recibir
    dese* quier* accett* ricevere desider* iscri* aceit* receber ontvang* wil aanmeld* aangemeld ingeschreven vill
    ønsker modtag* motta* haluan chcę otrzym* zapis* хочу получ* *希望* *受信* *接收* *接受* *許可*
""")
CONFIRMING = WordList("""
    confirm* *bestätig* conferm* bevestig* bekräft* bekræft* bekreft* potwierdz* potvrz* подтвержд*
""")
VERIFYING = WordList("verif* activat* attivat* ativad* validated double_opt* doi aktiviert geverifieerd")
UNCONFIRMED = WordList("""
    unconfirmed unverified unactivated pending awaiting waiting requested invited unbestätigt ausstehend attente attesa
    pendiente pendente onbevestigd obekräftad ожида*
""")

# Having left, bounced or complained.
LEFT = WordList("""
    *unsubscri* unsub unsubs unsubbed *optout* opt_out opt_outs opted_out *optedout* opting_out suppress suppressed
    suppression* *blacklist* *blocklist* black_list* block_list* deny_list* dnc dne dnd *abgemeld* *abmeld* *abbestell*
    ausgetragen austrag* *werbesperr* *werbeverbot* *werbewiderspruch* *sperrliste* *mailsperre* *kontaktsperre*
    robinsonlist* désabonn* désinscri* liste_noire disiscri* desuscri* desubscri* lista_negra descadastr* desinscrit*
    afgemeld* afmeld* uitgeschreven uitschrij* avregistr* avanmäl* avprenumer* avmeld* frameld* wypis* rezygn* odhlá*
    leiratkoz* dezabon* إلغاء_الاشتراك nesouhlas* nesúhlas* *markkinointikielto* отпис* отказ* відпис* черн_список
    απεγγραφ* *配信停止* *配信解除* *購読解除* *受信拒否* *退订* *退訂* *取消订阅* *取消訂閱* *수신거부* *구독취소*
""")
BOUNCED = WordList("""
    *bounc* undeliver* *unzustellbar* *rückläufer* npai rebond* rebot* rimbalz* onbestelbaar studs* odbici* недостав*
    *不達* *バウンス* *退信* *반송*
""")
COMPLAINED = WordList(
    "spam* *spamreport* complain* abuse junk fbl *beschwerde* plainte* жалоб* спам* *迷惑メール* *스팸*"
)
BAD = WordList("""
    invalid* bad wrong dead broken error* fail* reject* returned on_hold ungültig* fehler* erron* inválid* ongeldig*
    ogiltig* błędn* nieprawidłow* neplatn* ошибк* *エラー* *无效*
""")
GOOD = WordList("valid validity validation deliverab* reachable gültig zustellbar valide válido geldig")
SOFT = WordList("soft* temporar* transient mailbox_full weich*")
STOPPED = WordList("""
    disabled deleted removed remove blocked block banned inactive deactivated archived cancel* suspended exclude*
    exclusion deceased paused stop stopped withdraw* revoke* declin* refus* denied object objected objection leave
    *gesperrt* left gone_away muted skip omit restricted prohibited ended gekündigt unerwünscht *verzicht résilié*
    opgezegd avslutat sprzeciw reservert *sperre *verbot *kielto *förbud iptal gelöscht deaktiviert inaktiv *widerruf*
    *widerspr* verstorben bloqué* supprimé* désactivé* inactif décédé* opposition bloccato cancellato revocato deceduto
    baja bloqueado eliminado inactivo inativo fallecido abgelehnt verweigert rifiut* revoca* rechaz* rehus* denegad*
    recus* negado geweigerd ingetrokken odmow* odrzuc* entzogen zurückgezogen retiré retirado geblokkeerd verwijderd
    overleden spärrad zablokow* заблокир* *停止* *拒否* *拒绝* *거부*
""")
# What free text, such as a note or a tag, says of someone who must get no mail.
MENTIONS = WordList("""
    unsubscribe unsubscribed unsub opted_out opt_out bounced hard_bounce undeliverable blacklisted blocklisted
    suppressed never_subscribed not_subscribed non_subscribed marked_as_spam spam_complaint spam_report dnc
    do_not_e_mail don_t_e_mail do_not_mail do_not_contact don_t_contact no_e_mail no_e_mails no_more_e_mails
    no_newsletter no_newsletters no_marketing no_mailings no_consent consent_withdrawn invalid_e_mail bad_e_mail
    off_the_list off_the_mailing_list remove_from_list remove_from_mailing_list stop_e_mailing deceased us_as_spam
    it_as_spam as_junk please_remove taken_off take_off_the no_such_user user_unknown mailbox_does_not_exist la_baja
    abgemeldet abbestellt unzustellbar werbesperre keine_werbung kein_newsletter keinen_newsletter keine_e_mails
    keine_mails nicht_kontaktieren nicht_anschreiben verstorben désabonné désabonnée désinscrit désinscrite
    ne_pas_contacter ne_plus_contacter pas_de_newsletter npai disiscritto disiscritta non_contattare desuscrito
    no_contactar descadastrado afgemeld uitgeschreven geen_nieuwsbrief avregistrerad wypisany odhlášen отписался
    отписалась отписан *配信停止* *退订* *수신거부*
""")
# With these, free text says "does not want the newsletter", "stop the emails" or "consent withdrawn".
WANTING = WordList("""
    want* wish* like send receive get given give agree* call möchte* will wünscht senden schicken veut souhaite*
    recevoir envoyer quiere desea recibir enviar vuole desidera ricevere inviare quer receber wil sturen
""")
ENDING = WordList("stop off no_more no_longer remove removed withdrew kein* geen plus_de")
ENDED = WordList("withdrawn revoked refused declined widersprochen widerrufen nicht_mehr nicht_erwünscht abgelehnt")
LACKING = WordList(
    "missing need needs needed required lack* expired end ended brak fehlt fehlend* manquant* abgelaufen"
)

# Negations. The second list also holds ordinary words of other languages.
NOT = WordList("""
    not don_t donot* doesn_t cannot can_t never without nej_tak nicht kein* ohne pas sans senza geen niet inte ikke não
    не без *不要* *不可* *不接* *不希望* *不同意* *しない* *않* *미동의*
""")
MAYBE_NOT = WordList("no non ne sin nie nem ei ej nomail* noemail* nonews* nomarket*")
# Signs of a double negative, as in "Why miss out?" or "Untick to leave".
TEASING = WordList("why miss untick uncheck unless")

# Words that cannot negate a heading.
NEUTRAL = WordList("""
    a an the our my to for of by via and or on me flag field custom user person profile general main daily weekly
    monthly quarterly club company school church per und für de par et di e y van voor is has have was been this did do
    we you i your at as from with all any about date day time timestamp when since times datum am le il el data fecha
    frequency hard double marked reported given granted info information bulk mass address account buyer type level
    preference setting option checkbox box website web online channel channels automated mein unser* unseren den der die
    das ich sie la les des du à al del ao het een om на *是否* *여부* admin system staff single
""")

# Prepositions. What follows one is the thing agreed to, and cannot negate a heading either.
TO = WordList("to for of about zu zum zur für à au aux pour de para al per voor på till na do на")

STATE = WordList("""
    *status* state standing statut état stato estado estatus situação stav durum* tila статус *状态* *状態* *狀態*
    *상태*
""")

# What shows that a column is about something else.
OTHER_CHANNEL = WordList("""
    *sms* mms text texts texting txt *phone* tel call calls calling mobile cell whats_app viber telegram messenger push
    in_app fax* post postal* postmail posta letter letters print printed paper direct_mail snail_mail magazine catalog*
    visit* telefon* anruf* handy mobil brief briefe postalisch* postversand postweg papier courrier appel* llamada*
    móvil cartace* cellulare celular bellen телефон* смс звон* *電話* *电话* *短信* *簡訊* *메시지* *카카오* line fb
    facebook wechat *郵送* *문자* *전화*
""")
OTHER_MATTER = WordList("""
    photo* picture* image* video* film* recording media cookie* track* analytic* profiling terms tos conditions rules
    waiver medical* health* parent* guardian* vaccin* allerg* trip* excursion* ausflug* sortie* gita wycieczk* directory
    publish* sharing share third partner* gift_aid tax* vat pay payment* paid cheque* bank* debit card invoice* receipt*
    billing plan expir* renew* trial age identity kyc *foto* bild* agb* *satzung* *zahlung* sepa lastschrift* eltern*
    cgu cgv règlement paiement imagen imagem términos termos pago pagamento immagin* termini voorwaarden betaling
    zdjęci* wizerun* regulamin* *제3자* *拍照* *照片* *写真* *사진* фото* *第三者* *第三方*
""")
OTHER_SUBJECT = WordList("""
    membership* member_no member_number member_since member_type dues renewal* expiry fee fees order order_id rsvp
    ticket* attend* guest* booking* reservation* event course* seminar workshop shipping shipment fulfil* invoice*
    payment* paid plan lead deal stage pipeline opportunity volunteer* shift donation* pledge enrol* grade employ*
    *mitglied* *beitrag* eintritt* bestell* rechnung* *zahlung* bezahlt kurs* veranstaltung* teilnahme adhér* adhésion
    cotisation* commande* paiement socio socios soci tessera* quota cuota* pedido* ordine pago pagamento mensalidade
    lidmaatschap* lidnummer contributie medlem* członk* składk* členství jäsen* членск* заказ*
""")
OTHER_ROLE = WordList("member members customer client donor student marital financial project task job kunde* cliente")
DETAIL = WordList("""
    ip source origin method url link token hash key id uuid version wording format html language manual* rate score name
    title subject street city zip postcode country mailing_address mailing_state by quelle herkunft lien origen
""")
ACTIVITY = WordList("""
    sent opened opens clicked clicks delivered received last updated changed modified primary main emergency welcome
    reminder invitation gesendet geöffnet envoyé* enviado* inviat*
""")
RESULT = WordList("result outcome event smtp ergebnis résultat resultado")
REASON = WordList("reason* diagnostic* error code *grund raison motif motivo reden powód причин* *理由* *原因*")
COUNT = WordList("count counter number num total bounces complaints unsubscribes anzahl nombre número aantal")
SECOND_ADDRESS = WordList(
    "mail_2 mail_3 email_2 email_3 email_4 secondary alternate alternative other spouse assistant"
)

# Columns that only a mailing tool writes.
MAIL_STATISTICS = WordList("""
    opens clicks opened clicked open_rate click_rate last_open last_click emails_sent emails_received member_rating
    engagement subscriber_id öffnungen klicks ouvertures clics aperturas aperture открыти*
""")
POSTAL_ADDRESS = WordList("street zip zip_code postal_code post_code straße plz code_postal código_postal")
FREE_TEXT = WordList("note notes comment* remark* message description bio notiz* bemerkung* kommentar* remarque* nota*")
LAW = WordList("""
    gdpr dsgvo rgpd lgpd lopd rodo kvkk casl legal_basis lawful_basis base_legal base_légale rechtsgrundlage
    base_giuridica datenschutz* doi
""")
ACCOUNT = WordList("account user contact record profile person konto benutzer compte cuenta conta")
