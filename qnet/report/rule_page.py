"""An explanation as one HTML page: the rule, and then what it costs."""

from qnet.api.explaining import Explanation
from qnet.report import explaining, wording
from qnet.report.markup import note, table, tag
from qnet.report.page import section, whole_page
from qnet.report.rule_sheet import rule_sheet


def explanation_page(result: Explanation) -> str:
    network, verdict = result.spec.network, " ".join(explaining.verdict(result))
    cost, steps = wording.cost_heading(network), explaining.step_rows(result)
    heading = tag("header", tag("p", "Scheduling rule", class_="kicker"), tag("h1", network.name))
    costs = [
        *([tag("p", verdict, class_="verdict")] if verdict else []),
        *(tag("p", f"Warning: {text}", class_="warning") for text in result.warnings),
        table(*explaining.cost_table(result)),
        *map(note, ["± is a 95% interval.", *explaining.rival_options(result)]),
    ]
    shorter = [table(("lines", cost, "saving"), steps), note(explaining.STEPS)] if steps else []
    return whole_page(
        f"{network.name}: a scheduling rule",
        rule_sheet(heading, result.words),
        section("What it costs", costs),
        section("What each line buys", shorter),
        section("The rule file", [tag("pre", result.text)]),
    )
