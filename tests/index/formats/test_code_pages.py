import gzip
import io
import json
import subprocess
import sys

import pytest

from nearsift.index.formats import evidence
from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.source import UnknownEncodingError
from nearsift.index.model.errors import InvalidRequestError
from tests.index.formats.helpers import read, refusal

GERMAN = "Die Straße zum Schloß ist für größere Wagen gesperrt"
RUSSIAN = "Поезд отправляется с первого пути через десять минут"
JAPANESE = "ソフトの機能は次の表に示します"
POLISH = "Pociąg do Gdańska odjeżdża z peronu trzeciego, proszę się pośpieszyć"
ORDINARY = [
    ("cp1252", GERMAN),
    ("cp1252", "Le café ferme à midi – entrée 3 €"),
    ("cp1252", "Mañana habrá más información"),
    ("cp1252", "Não há informações"),
    ("cp1252", "It’s a “quoted” phrase"),
    ("cp1252", "It costs £5"),
    ("cp1251", RUSSIAN),
    ("cp1251", "Привет, мир"),
    ("cp1251", "Потяг вирушає з першої колії"),
    ("cp1251", RUSSIAN.upper()),
    ("cp932", JAPANESE),
    ("cp932", "東京都 山田太郎"),
]
OTHERS = [
    ("cp1250", POLISH),
    ("cp1250", "Příští vlak do Českých Budějovic má zpoždění čtyři minuty"),
    ("cp1250", "Dvořák Wałęsa Petrović Erdős"),
    ("cp1254", "Öğrenciler yarın sabah kütüphanede buluşacak"),
    ("cp1257", "Traukinys į Klaipėdą išvyksta po dešimties minučių"),
    ("cp1257", "Vilciens uz Rīgu atiet pēc piecām minūtēm"),
    ("cp1253", "Το τρένο φεύγει σε δέκα λεπτά από την πρώτη αποβάθρα"),
    ("cp1255", "הרכבת יוצאת בעוד עשר דקות מהרציף הראשון"),
    ("cp1256", "يغادر القطار بعد عشر دقائق من الرصيف الأول"),
    ("cp874", "รถไฟจะออก จากชานชาลา ในอีกสิบนาที"),
    ("koi8-r", RUSSIAN),
    ("koi8-r", RUSSIAN.upper()),
    ("cp932", "ﾔﾏﾀﾞ ﾀﾛｳ ｽｽﾞｷ ﾊﾅｺ ｶﾌﾞｼｷｶﾞｲｼｬ ﾄｳｷｮｳ ｼﾃﾝ"),
    ("cp866", RUSSIAN),
    ("mac-roman", GERMAN),
    ("mac-roman", "García Muñoz López café"),
    ("cp850", GERMAN),
    ("cp850", "García Muñoz López café"),
    ("gbk", "火车 将在十分钟后 从第一站台出发"),
    ("big5", "火車 將在十分鐘後 從第一月台出發"),
    ("euc_kr", "기차는 십 분 후에 첫 번째 승강장에서 출발합니다"),
]
FILLER_LINES = CHUNK_BYTES // 1000 + 10
FILLER = (b"plain words " * 83 + b"end\n") * FILLER_LINES


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation


def texts_and_remarks(data, format="lines", **options):
    reader = Reader(Pipe(data), Options(format, **options))
    return [getattr(record, "text", None) for _, record in reader], reader.remarks


@pytest.mark.parametrize(("code_page", "text"), ORDINARY)
def test_a_tiny_windows_table_is_read_with_a_remark(code_page, text):
    data = f"id;text\r\n1;{text}\r\n".encode(code_page)
    assert texts_and_remarks(data, None) == ([text], [f"The text was read as {code_page}."])


@pytest.mark.parametrize(("code_page", "text"), OTHERS)
def test_other_code_pages_are_right_or_asked_about_at_every_length(code_page, text):
    words = text.split()
    for end in range(1, len(words) + 1):
        start = " ".join(words[:end])
        try:
            texts, _ = texts_and_remarks(f"{start}\n".encode(code_page))
        except UnknownEncodingError:
            continue
        assert texts in ([start], [None])


@pytest.mark.parametrize(
    "names",
    [
        "José",
        "Müller",
        "Muñoz",
        "François",
        "Søren",
        "Zoë",
        "João",
        "Agnès",
        "Åsa Björk",
        "Renée Núñez Jérôme Benoît Niccolò Gößling Sæther",
    ],
)
def test_a_few_names_past_the_first_chunk(names):
    texts, remarks = texts_and_remarks(FILLER + f"Ask {names} today\n".encode("cp1252") + FILLER)
    assert texts[FILLER_LINES] == f"Ask {names} today"
    assert len(texts) == 2 * FILLER_LINES + 1
    assert remarks == ["The text was read as cp1252."]


@pytest.mark.parametrize("code_page", ["utf-8", "cp932"])
@pytest.mark.parametrize("before", [1, 2, 3])
def test_a_character_may_span_two_chunks(code_page, before):
    text = "x" * (CHUNK_BYTES - before - 1) + " " + JAPANESE
    assert texts_and_remarks(gzip.compress(text.encode(code_page), 1), "text")[0] == [text]


def test_a_doubt_names_the_likely_code_pages_and_shows_a_word():
    good, doubted = read("Warsaw\nGdańsk\n".encode("cp1250"), "lines")
    assert good["text"] == "Warsaw"
    assert doubted.startswith("line 2: the text is not valid UTF-8")
    assert "'Gdańsk' in cp1250" in doubted
    assert "'Gdañsk' in cp1252" in doubted


def test_a_doubt_about_the_whole_file_refuses_it_at_its_first_bad_line():
    with pytest.raises(UnknownEncodingError, match=r"\?encoding=.* in mac-roman") as caught:
        read(FILLER + f"{GERMAN}\n".encode("mac-roman") * 6, "lines", over_http=True)
    assert caught.value.details[0]["line"] == FILLER_LINES + 1


@pytest.mark.parametrize("good", ["plain", "café", RUSSIAN, JAPANESE])
@pytest.mark.parametrize(
    "bad", [b"a \xff b\n", b"caf\xc3\n", b"it\xe2\x80\n", b"caf\xc3", b"a\x80b\n", b"ok \xf0\x9f"]
)
def test_damage_to_utf8_spoils_only_its_record(good, bad):
    assert texts_and_remarks(f"{good}\n".encode() + bad) == ([good, None], [])


@pytest.mark.parametrize("between", [b"", FILLER], ids=["near", "far"])
def test_utf8_among_lines_in_a_code_page_is_not_garbled(between):
    data = f"{GERMAN}\n".encode("cp1252") + between + "café\n".encode()
    texts, remarks = texts_and_remarks(data)
    assert (texts[0], texts[-1], remarks) == (None, "café", [])


@pytest.mark.parametrize("late", [POLISH.encode("cp1250"), "café".encode(), b"\x81"])
def test_a_guess_that_later_text_contradicts_is_refused(monkeypatch, late):
    monkeypatch.setattr(evidence, "_LOOK_AHEAD_BYTES", CHUNK_BYTES)
    with pytest.raises(UnknownEncodingError, match="began like cp1252"):
        read(b"M\xfcller\n" + FILLER + late, "lines")


def test_a_named_encoding_is_not_second_guessed():
    data = GERMAN.encode("cp1252")
    assert texts_and_remarks(data, encoding="cp1251") == ([data.decode("cp1251")], [])
    assert texts_and_remarks(data, encoding="utf-8") == ([None], [])


@pytest.mark.parametrize("layout", ["{}\n", "[{}]"])
def test_shift_jis_json_with_backslashes_as_second_bytes(layout):
    def encoded(text):
        return layout.format(json.dumps({"text": text}, ensure_ascii=False)).encode("cp932")

    assert b"\\" in encoded(JAPANESE)
    assert texts_and_remarks(encoded(JAPANESE), None)[0] == [JAPANESE]
    for text in ("または", "表", "表示", "ソn"):
        try:
            (message,) = read(encoded(text))
        except InvalidRequestError as error:
            message = error.message
        assert "in cp932" in message


@pytest.mark.parametrize("named", [None, "cp932"])
@pytest.mark.parametrize("padding", [0, CHUNK_BYTES], ids=["early", "late"])
@pytest.mark.parametrize(
    ("format", "start", "record", "separator", "end"),
    [
        ("csv", b"text\r\n", b'"%b"', b"\r\n", b"\r\n"),
        ("lines", b"", b"%b", b"\n", b""),
        ("json", b"", b'{"text": "%b"}', b"\n", b"\n"),
        ("json", b"[\n", b'{"text": "%b"}', b",\n", b"\n]\n"),
    ],
)
def test_kept_records_are_copied_byte_for_byte(
    *, named, padding, format, start, record, separator, end
):
    twins = b"\xfb\xfc\xee\xe0"
    assert twins.decode("cp932") == "髙髙"
    texts = [b"a" * (padding + 1), b"dropped", JAPANESE.encode("cp932") + twins]

    def saved(texts):
        return start + separator.join(record % each for each in texts) + end

    options = Options(format, encoding=named)
    lines = [line for line, _ in Reader(io.BytesIO(saved(texts)), options)]
    target = io.BytesIO()
    copy_without(io.BytesIO(saved(texts)), options, 3, {1: lines[1]}, target)
    assert target.getvalue() == saved(texts[::2])


def test_binary_files_are_still_not_text():
    assert "does not look like text" in refusal(bytes(range(256)) * 8)
    assert "PDF" in refusal(b"%PDF-1.4\n" + f"{GERMAN}\n".encode("mac-roman") * 9)


def test_utf8_does_not_load_the_detector():
    program = (
        "import sys; from tests.index.formats.helpers import read;"
        "read('caf\\xe9'); read('plain'); print('chardet' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"False"
