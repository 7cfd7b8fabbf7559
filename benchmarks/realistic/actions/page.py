"""Renders an invoice with Jinja."""

from typing import Any

from jinja2 import Environment

TEMPLATE = Environment(autoescape=True).from_string(
    """<h1>Invoice for {{ customer.name }}</h1>
<p>{{ customer.email }}</p>
<table>{% for line in lines %}
  <tr class="{{ 'gift' if line.gift else 'plain' }}">
    <td>{{ loop.index }}</td><td>{{ line.sku }}</td><td>{{ line.title | title }}</td>
    <td>{{ line.quantity }}</td><td>{{ '%.2f' | format(line.cents / 100) }}</td>
  </tr>{% endfor %}
</table>"""
)


def main(args: dict[str, Any]) -> dict[str, str]:
    return {"body": TEMPLATE.render(args)}
