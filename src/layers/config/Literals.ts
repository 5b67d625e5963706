import * as Yaml from "yaml"
import { type Fault, isSection, type Path } from "../../services/config/Faults.js"

// YAML guesses a type for each plain word. Where that would change what was typed, the text is kept.

/** Options whose values are text: `[sleep, 1.0]` and `MODE: 0755` stay as typed. `*` is any key or index. */
const TEXTUAL = [
  "name",
  "defaults.cwd",
  "defaults.env",
  ...["command", "shell", "resident", "cwd", "env", "stdin", "topics", "flow", "http.headers", "schedules.*.name"].map(
    (option) => `jobs.*.${option}`,
  ),
].map((path) => path.split("."))

const ALIAS_USES = 100_000

/** A copy of `typed` with `textual`'s value at `path`. An anchor may be text in one place and data in another. */
const withTextAt = (typed: unknown, textual: unknown, [step, ...rest]: Path): unknown => {
  if (step === undefined) return textual
  if (typeof typed !== "object" || typed === null) return typed
  const members = Object.entries(typed).map(([key, member]) => [
    key,
    step === "*" || step === key ? withTextAt(member, (textual as Record<string, unknown>)[key], rest) : member,
  ])
  return Array.isArray(typed) ? members.map(([, member]) => member) : Object.fromEntries(members)
}

const roundedIn = (value: unknown, path: Path, seen: Set<unknown>): ReadonlyArray<Fault> => {
  if (typeof value === "bigint") {
    return [{ path, message: `The number ${value} has more digits than can be kept. Put it in quotes.` }]
  }
  if (typeof value !== "object" || value === null || seen.has(value)) return []
  seen.add(value)
  return Object.entries(value).flatMap(([key, member]) => roundedIn(member, [...path, key], seen))
}

/** The document's value, and the numbers in its jobs that JavaScript would round. It changes the document's scalars. */
export const read = (document: Yaml.Document): { readonly value: unknown; readonly faults: ReadonlyArray<Fault> } => {
  const convert = (change: (scalar: Yaml.Scalar, source: string, place: unknown) => unknown): unknown => {
    Yaml.visit(document, {
      Scalar: (place, scalar) => {
        // A symbol is the merge key.
        if (scalar.source === undefined || ["string", "symbol"].includes(typeof scalar.value)) return
        scalar.value = change(scalar, scalar.source, place)
      },
    })
    return document.toJS({ maxAliasCount: ALIAS_USES })
  }
  const typed = convert(({ value }, source, place) => {
    if (place === "key") return source
    return /^-?[1-9]\d{15,}$/.test(source) && String(value) !== source ? BigInt(source) : value
  })
  const textual = convert(({ value }, source, place) => (value === null && place === "value" ? null : source))
  const value = TEXTUAL.reduce((result, path) => withTextAt(result, textual, path), typed)
  return { value, faults: isSection(value) ? roundedIn(value.jobs, ["jobs"], new Set()) : [] }
}
