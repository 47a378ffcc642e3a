"""Spectra as spreadsheets and people write them."""

import openpyxl
import pytest

from pymanopt_lqo.io.tables.spectrum import is_in_g, read_spectrum


def read(path, text=None, unit="Hz"):
    if text is not None:
        path.write_text(text, "utf-8")
    spectrum = read_spectrum(str(path), unit)
    return [*spectrum.frequencies, *spectrum.density]


@pytest.mark.parametrize(
    "text",
    [
        "20 0.01\n2000 4e-2",
        "20 0,01\n2000 0,04",
        "Frequenz;Dichte\n20;0,01\n2.000;0,04\n",
        'Hz,PSD\n20,0.01\n"2,000",0.04\n',
        'Hz,PSD\n"20","0,01"\n"2000","0,04"\n',
        "Shaker test 3 of 7\n\nf/Hz\tPSD\tnote\n20\t0.01\tramp up\n2000\t0.04\n",
        "# Frequency (Hz)  PSD (g^2/Hz)\n20 0.01 # start\n2000 0.04\n",
        ",freq,slope,psd\n0,20,3,0.01\n1,2000,,0.04\n",
        "PSD (g2/Hz),Frequency (Hz)\n0.01,20\n0.04,2000\n",
        "2024\nUnit no,7\nHz,PSD\n20,0.01\n2000,0.04\n",
        ";;\n;20;0.01\n;2000;0.04\n;;\n",
    ],
)
def test_each_way_to_write_it(tmp_path, text):
    assert read(tmp_path / "psd.csv", text) == [20, 2000, 0.01, 0.04]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ([], ["Profile"], ["Hz", "g²/Hz"], [20, 0.01], [2000, 0.04]):
        book.active.append([None, *row])
    book.create_sheet("notes").append(["none"])
    book.save(tmp_path / "psd.xlsx")
    assert read(tmp_path / "psd.xlsx") == [20, 2000, 0.01, 0.04]


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("Frequency (Hz),PSD\n5,1\n9,2", "rad/s", "--unit Hz"),
        ("# in rad/s\n5 1\n9 2", "Hz", "--unit rad/s"),
        ("kHz,PSD\n5,1\n9,2", "Hz", "kHz"),
        ("Hz,PSD (dB)\n5,1\n9,2", "Hz", "dB"),
        ("Hz,PSD\nn/a,0.01\n5,1\n9,2", "Hz", "line 2"),
        ("Hz,PSD\n#N/A,#N/A\n5,1\n9,2", "Hz", "line 2"),
        ("Hz,PSD\nfive,0.01\n6,1\n9,2", "Hz", "line 2"),
        ("5,0,01\n9,0,04", "Hz", "decimal"),
        ("Hz,PSD\n5,0,01\n9,0,04", "Hz", "decimal"),
        ("1 5 0.1\n2 9 0.4", "Hz", "count the rows"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "psd.csv", text, unit)


@pytest.mark.parametrize(
    "titles, expected",
    [
        *(
            (x, True)
            for x in ("Hz,PSD (g²/Hz)", "Hz,ASD [G^2/Hz]", "Hz,g2/Hz", "# g**2/Hz\nHz,PSD")
        ),
        *((x, False) for x in ("Hz,PSD", "Hz,(m/s^2)^2/Hz", "Hz,kg^2/Hz", "# log 2\nHz,PSD")),
    ],
)
def test_a_density_in_g(titles, expected, tmp_path):
    (path := tmp_path / "psd.csv").write_text(f"{titles}\n20,0.01\n2000,0.04\n", "utf-8")
    assert is_in_g(str(path)) == expected
