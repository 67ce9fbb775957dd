import pytest

from ogojax.design.reading import table
from ogojax.design.reading.delimited import open_delimited

NAMES = ["Température", "p"]
VALUES = [[20.5, 101325.25], [-0.001, 2]]
CLEAN = "id,Température,p\nA,20.5,101325.25\nB,-1e-3,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, mark=None):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_delimited(path, names).read(names, mark=mark).numbers.tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman")
        ),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n,,\n", ",,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ", "   ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.upper(),
        CLEAN.replace("é", "e\u0301"),
        "sep=,\nTrial run, March\np\n\n" + CLEAN,
        f"```csv\n{CLEAN}# exported\n```\n",
        "id,Température,p,note\n#1,20.5,101325.25,\n# 2,5,5,\n#3,-1e-3,2",
        CLEAN.replace("B,", "id,Température,p\n#2,"),
        'p;Température\n"101.325,25";20,5\n2;−0,001',
        'p,note,Température\n"101,325.25","two\nlines",２０．５\n2,,-.001',
        "# Température p\n20.5 101325.25\n-1e-3 2",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == VALUES


def test_the_expected_names_choose_the_code_page(read):
    assert read("вода;p\n1;2\n".encode("cp1251"), ["вода"]) == [[1]]


def test_an_ambiguous_mark_is_refused_until_it_is_given(read):
    content = "Température;p\n1.250;2\n"
    with pytest.raises(ValueError, match=r"line 2 has '1\.250'.*decimal: comma"):
        read(content)
    assert (read(content, mark=","), read(content, mark=".")) == ([[1250, 2]], [[1.25, 2]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *(
            (CLEAN.replace("-1e-3", cell), f"line 3 has '{cell}'")
            for cell in ("n.d.", "inf", "<0.1", "5%", "1_0", "#REF!")
        ),
        (CLEAN.replace(".", ","), "line 2 does not have the header's 3 cells"),
        (CLEAN + "C,1", "line 4 does not have"),
        (CLEAN + "Total,20.499,101327.25", "line 4 begins with 'Total'"),
        ("id,batch,Température,p\n1,A,2,3\n,Std Dev.,0,0", "line 3 begins with 'Std Dev.'"),
        ("run no Température p q\n1 20.5 2 7", "line 2 does not have the header's 5 cells"),
        ("Température p q\n20.5 2 7\n     2 7", "line 3 does not have the header's 3 cells"),
        ("Température;p\n1,5;2\n2.5;2", "line 3.*decimal mark is ','"),
        ('Température,p,note\n1,2,"open\n3,4,x\n', "quote on line 2"),
        (CLEAN.encode().replace(b"B", b"\xe9"), "line 3 holds a character in another encoding"),
        ("Température,p\n", "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04rest", "workbook"),
        ("<!DOCTYPE html>", "web page"),
        pytest.param("1," * 2**20, "line of more than", id="long"),
    ],
)
def test_a_refusal_names_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_limits_refuse_before_any_cell_is_read(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table.LARGEST_FILE + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        open_delimited(tmp_path / "huge.csv", NAMES)
    monkeypatch.setattr(table, "MOST_CELLS", 3)
    with pytest.raises(ValueError, match="4 cells to read, and the limit is 3"):
        read(CLEAN.replace("20.5", "text"))
