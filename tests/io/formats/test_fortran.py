"""Fields of Harwell-Boeing files, by the Fortran standard's rules for input."""

import pytest

import pymanopt_lqo as lqo


@pytest.mark.parametrize(
    ("form", "fields", "values"),
    [
        ("(1P,4F9.3)", "   12.500  -40.000", [1.25, -4]),
        ("(1P4E9.2)", " 1.25E+00     -40.", [1.25, -4]),
        ("(-1P,2F6.1)", "   0.5   7.0", [5, 70]),
        ("(8F6.2)", "   125  -4.0", [1.25, -4]),
        ("(2E9.2)", "  125E+01-4.00-100", [12.5, -4e-100]),
        ("(1P,2D10.3)", " 1.250D 01-4.000D-01", [12.5, -0.4]),
        ("(2ES12.3E3)", "  1.250E+001 -4.000E+000", [12.5, -4]),
    ],
)
def test_a_field_has_fortrans_value(tmp_path, form, fields, values):
    lines = ["title", "3 1 1 1 0", "RUA 2 2 2 0", f"(3I2) (2I2) {form}", " 1 2 3", " 1 2", fields]
    (tmp_path / "a.rua").write_text("\n".join(lines) + "\n")
    assert lqo.read_matrix(tmp_path / "a.rua").diagonal() == pytest.approx(values, rel=1e-15, abs=0)
