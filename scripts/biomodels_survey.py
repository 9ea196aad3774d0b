"""Survey the BioModels entries, and print the figures of docs/checks.md.

    python scripts/biomodels_survey.py FOLDER

Each entry that comes out as noise-induced is analysed again, with another seed and a larger
budget. All is kept in FOLDER, so a second call resumes.
"""

import argparse
from pathlib import Path

import suite_cases

import sbmlosc
from sbmlosc.base._interval import Estimate

BUDGET, BUDGET_AGAIN = 20, 60


def share(label, part, whole):
    print(f"{label}: {len(part)} of {len(whole)} ({100 * len(part) / len(whole):.1f} %)")


def print_shares(rows):
    analysed = [row for row in rows if row["verdict"]]

    def noted(code):
        return [row for row in analysed if code in row["note_codes"].split()]

    sampled = [row for row in analysed if row["sampled_runs"]]
    share("Decided", [row for row in analysed if row["verdict"] != "undecided"], rows)
    share("Refused", [row for row in rows if row["status"] == "refused"], rows)
    share("Sampled", sampled, rows)
    share("Sampled, of those that call for runs", sampled, sampled + noted("no-sampling"))
    share("Bias unbounded", noted("bias-unbounded"), sampled)
    share("Multiscale", [row for row in sampled if row["sampled_method"] == "multiscale"], sampled)
    share("Planned again, as the first runs took too much", noted("out-of-time"), analysed)
    share("Size assumed", [row for row in analysed if row["size_assumed"]], analysed)
    print(f"Seconds in all: {sum(row['seconds'] for row in rows):.0f}")


def headline(row):
    period, quality = (
        Estimate(*(row[key] or float("nan") for key in (name, f"{name}_error")))
        for name in ("period", "quality_factor")
    )
    return (
        f"{row['model']} {row['name']}: {row['verdict']} by {row['basis']} at size {row['size']:g}"
        f"{'*' * row['size_assumed']}, period {period} {row['time_unit'] or ''}, Q {quality}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", help="the folder with the public collections")
    options = parser.parse_args()
    entries = suite_cases.data_folder(options.data) / "biomodels"
    survey = sbmlosc.survey(entries, out=options.folder / "all", budget=BUDGET, seed=1)
    print(survey.totals)
    print_shares(survey.rows)

    found = [row["source"] for row in survey.rows if row["verdict"] == "noise-induced"]
    again = sbmlosc.survey(found, out=options.folder / "again", budget=BUDGET_AGAIN, seed=2).rows
    confirmed = [row for row in again if row["verdict"] == "noise-induced"]
    share("Noise-induced again", confirmed, again)
    print(*(headline(row) for row in again if row not in confirmed), sep="\n")


if __name__ == "__main__":
    main()
