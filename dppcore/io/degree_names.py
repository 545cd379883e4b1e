"""What longitude and latitude are called, the likeliest names first."""

# Words that usually mean length and width, such as Länge and Breite, are left out.
_PAIRS = (
    ("longitude", "latitude"),  # also French and Portuguese
    ("lon", "lat"),
    ("long", "lat"),
    ("lng", "lat"),
    ("decimallongitude", "decimallatitude"),  # Darwin Core
    ("longitud", "latitud"),  # Spanish, Swedish
    ("longitudine", "latitudine"),  # Italian, Romanian
    ("längengrad", "breitengrad"),  # German
    ("laengengrad", "breitengrad"),
    ("geographische länge", "geographische breite"),
    ("geografische länge", "geografische breite"),
    ("lengtegraad", "breedtegraad"),  # Dutch
    ("længdegrad", "breddegrad"),  # Danish
    ("lengdegrad", "breddegrad"),  # Norwegian
    ("pituusaste", "leveysaste"),  # Finnish
    ("długość geograficzna", "szerokość geograficzna"),  # Polish
    ("zeměpisná délka", "zeměpisná šířka"),  # Czech
    ("долгота", "широта"),  # Russian
    ("довгота", "широта"),  # Ukrainian
    ("γεωγραφικό μήκος", "γεωγραφικό πλάτος"),  # Greek
    ("boylam", "enlem"),  # Turkish
    ("bujur", "lintang"),  # Indonesian
    ("kinh độ", "vĩ độ"),  # Vietnamese
    ("经度", "纬度"),  # Chinese
    ("經度", "緯度"),
    ("経度", "緯度"),  # Japanese
    ("경도", "위도"),  # Korean
    ("ลองจิจูด", "ละติจูด"),  # Thai
    ("देशांतर", "अक्षांश"),  # Hindi
    ("দ্রাঘিমাংশ", "অক্ষাংশ"),  # Bengali
    ("خط الطول", "خط العرض"),  # Arabic
    ("طول جغرافیایی", "عرض جغرافیایی"),  # Persian
    ("קו אורך", "קו רוחב"),  # Hebrew
)
LONGITUDES, LATITUDES = (tuple(dict.fromkeys(names)) for names in zip(*_PAIRS, strict=True))
