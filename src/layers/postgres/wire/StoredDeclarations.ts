import type { Declaration } from "../../../services/store/Records.js"
import * as Template from "../../../services/templates/Template.js"
import type { Limits } from "../../../services/values/Limits.js"

// The server makes jobs too, for the store's topics and for adds in SQL. So a stored declaration also has its templates
// as texts and paths, and the limits of the process that declared it.

const partsOf = (template: string): ReadonlyArray<string | ReadonlyArray<string>> =>
  Template.parse(template).parts.map((part) => (typeof part === "string" ? part : part.path))

/** A field of a declaration, with the parts of its template if it has one. */
const withParts = (field: Declaration["key"] | undefined): unknown =>
  typeof field === "object" && field !== null ? { ...field, parts: partsOf(field.template) } : field

export const packDeclaration = (declaration: Declaration, { payload, depth }: Limits): string =>
  JSON.stringify({
    ...declaration,
    key: withParts(declaration.key),
    perKeyFrom: withParts(declaration.perKeyFrom),
    tagParts: declaration.tags?.map(partsOf),
    limits: { payload, depth },
  })

export const unpackDeclaration = (packed: string | null): Declaration | null =>
  JSON.parse(packed ?? "null", (name, value) => (["parts", "tagParts", "limits"].includes(name) ? undefined : value))
