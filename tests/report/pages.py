"""Reading a report's page in tests."""

import re

import pytest


def page_of(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")


def cells_under(heading, page):
    """By the first cell of each line of the section's tables."""
    section = page.partition(f"<h2>{heading}</h2>")[2].partition("</section>")[0]
    lines = [re.findall("<td[^>]*>(.*?)</td>", line) for line in re.findall("<tr>(.*?)</tr>", section)]
    return {line[0]: line[1:] for line in lines if line}


def figures(text):
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def assert_shows(text, estimate):
    last_digit = 10.0 ** -len(text.split()[0].partition(".")[2])
    wanted = estimate.summary()[["median", "lower", "upper"]].iloc[-1]
    assert figures(text) == pytest.approx(list(wanted), abs=0.51 * last_digit)


def headings(page):
    return re.findall("<h2>(.*)</h2>", page)
