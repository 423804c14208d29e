"""Print the field reference from the declarations: python docs/fields.py > docs/fields.md"""

from qss.model.schema import TABLES

KINDS = {"flag": "true or false", "text": "text", "numbers": "a list of numbers"}


def row(field):
    allowed = field.bounds or KINDS.get(field.kind) or ", ".join(f"`{choice}`" for choice in field.choices)
    allowed = f"id of a `{field.target}`" if field.target else allowed
    default = "required" if field.required else "" if field.default is None else f"`{str(field.default).lower()}`"
    return f"| `{field.name}` | {field.unit} | {default} | {allowed} | {field.meaning} |"


print("# Fields\n")
print("Every table and field of the [case format](case-format.md). `docs/fields.py` generates this page.")
print("Each element also has an `id`, and may have a `name` (free text) and `in_service` (default `true`).")
for spec in TABLES.values():
    print(f"\n## {spec.name}\n\n{spec.meaning}\n")
    print("| field | unit | default | allowed | meaning |\n|---|---|---|---|---|")
    print(*map(row, spec.own_fields), sep="\n")
