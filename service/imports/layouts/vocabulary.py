"""The words that headings are made of, as space-separated alternatives, and the headings that layouts share."""

from service.imports.words import containing, only

DATE = "date dt day datum dat when since timestamp"
TIME = "time times duration length"
TIME_UNITS = (
    "hours hrs h days weeks months years yrs minutes mins seconds cycles km kilometres kilometers miles mileage "
    "operations landings revolutions starts demands stunden betriebsstunden tage"
)
NUMBER = "number no nr num nummer"
LAST = "last latest recent letzte letzter letztes"
FAILURE = "failure failures fail failed breakdown death died dead deceased ausfall"
SUBJECT = (
    "subject patient pt person participant client member employee woman asset equipment equip eq unit item device "
    "machine instrument component specimen sample pump valve psv tank vessel bridge structure engine motor "
    "bearing compressor turbine vehicle aircraft crane transformer pipe tube fan meter sensor anlage anlagen patienten"
)

_NOT_A_SUBJECT = (
    "site plant ward location clinic gp doctor practice provider inspector technician user order work wo job task "
    "visit encounter inspection test class type model group category parent manufacturer vendor org area department "
    "row batch lot subset set trial study centre center hospital route plan customer company cost building"
)
ID_HEADINGS = (
    "id",
    "subject",
    "patient id",
    "asset id",
    "unit id",
    "ASSETNUM",
    "EQUNR",
    only(SUBJECT, "id identifier"),
    only(SUBJECT, NUMBER),
    "asset",
    "equipment",
    only("mrn", also=f"patient {NUMBER}"),
    only("medical", "record", also=f"{NUMBER} id"),
    only("nhs", also=f"{NUMBER} id"),
    only("chi hospital case chart", NUMBER),
    only("tag", also=f"{SUBJECT} {NUMBER} id name"),
    only(SUBJECT, "code ref reference key"),
    only("id identifier usubjid subjid patid pid uid", also=f"{NUMBER} unique record case"),
    only("serial", also=f"{SUBJECT} {NUMBER}"),
    "S/N",
    only("functional", "location"),
    containing("id", never=_NOT_A_SUBJECT),
    only(SUBJECT),
)
ID_OR_NAME_HEADINGS = (*ID_HEADINGS, only("name", also=f"{SUBJECT} full"))

_QUALIFIERS = f"{DATE} {SUBJECT} s original first"
ORIGIN_HEADINGS = (
    "birth date",
    "date of birth",
    "dob",
    "installed",
    "installation date",
    "INSTALLDATE",
    "INBDT",
    only("birth born dob birthday geburtsdatum geboren", also=_QUALIFIERS),
    only("install installed installation instal fitted einbau einbaudatum", also=_QUALIFIERS),
    only("commissioned commissioning commission startup inbetriebnahme", also=_QUALIFIERS),
    only("in into", "service operation use", also=f"{_QUALIFIERS} put placed entered"),
    only("start", "up", also=_QUALIFIERS),
    only("built manufactured manufacture purchased purchase acquired acquisition", also=_QUALIFIERS),
)

END = (
    "scrapped scrap scrapping decommissioned decommissioning decommission retired retirement disposed disposal "
    "removed removal withdrawn ended stillgelegt stilllegung verschrottet"
)
