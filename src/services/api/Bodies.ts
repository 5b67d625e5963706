import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import { messageOf, show, suggest } from "../values/Text.js"
import { invalid, Problem, tooLarge } from "./Problems.js"

export interface Bounds {
  /** Items in a list at the top. */
  readonly jobs: number
  /** Levels of nesting in a payload. */
  readonly depth: number
  /** Bytes of JSON in a payload. */
  readonly payload: number
}

/** Below this size, parsing is quick whatever the text holds. */
const SMALL = 65_536
/** A payload lies inside a job, which may lie inside a list. */
const ENVELOPE = 2
/** More punctuation than a job's own fields can have. */
const ENVELOPE_MARKS = 100

export const tooMany = (most: number): Problem =>
  tooLarge("body", `The list is over the limit of ${most} jobs in a request. Split it, or raise limits.jobs.`)

const endOfString = (text: string, opening: number): number => {
  for (let at = text.indexOf('"', opening + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let slashes = 0
    while (text[at - 1 - slashes] === "\\") slashes++
    if (slashes % 2 === 0) return at
  }
  return text.length
}

const isDigit = (char: string): boolean => char >= "0" && char <= "9"

/** Finds, without building anything, what would take seconds to parse or would not come out as it went in. */
const scan = (text: string, bounds: Bounds): Problem | undefined => {
  const isList = /^\s*\[/.test(text)
  for (let at = 0, depth = 0, items = 1, marks = 0; at < text.length; at++) {
    const char = text[at] as string
    // Each mark is a byte of the stored payload, however the text is spaced or escaped.
    if (isList && depth === 1) marks = 0
    else if (
      (char === "," || char === ":" || char === "{" || char === "[") &&
      ++marks > bounds.payload + ENVELOPE_MARKS
    ) {
      return tooLarge(
        "payload",
        `The payload is over the limit of ${bounds.payload} bytes of JSON. Store the data elsewhere and pass a reference, or raise limits.payload.`,
      )
    }
    if (char === '"') at = endOfString(text, at)
    else if (char === "]" || char === "}") depth--
    else if (char === "," && depth === 1 && isList && ++items > bounds.jobs) return tooMany(bounds.jobs)
    else if ((char === "[" || char === "{") && ++depth > bounds.depth + ENVELOPE) {
      return tooLarge(
        "payload",
        `The payload is nested deeper than the limit of ${bounds.depth} levels. Flatten it, or raise limits.depth.`,
      )
    } else if (isDigit(char)) {
      const from = at
      while (isDigit(text.charAt(at + 1))) at++
      if (at - from < 15 || text[from - 1] === "." || /[.eE]/.test(text.charAt(at + 1))) continue
      const digits = text.slice(from, at + 1)
      if (String(Number(digits)) === digits) continue
      return invalid("payload", `The number ${show(digits)} has more digits than can be kept. Send it as a string.`)
    }
  }
  return undefined
}

/** The value of a JSON body, or `undefined` for an empty one. */
export const parse = (given: string, bounds: Bounds): unknown | Problem => {
  const text = given.charCodeAt(0) === 0xfeff ? given.slice(1) : given
  if (text === "") return undefined
  const fault = text.length > SMALL || /\d{16}/.test(text) ? scan(text, bounds) : undefined
  if (fault !== undefined) return fault
  try {
    return JSON.parse(text)
  } catch (error) {
    return new Problem(400, "invalid-json", `The body is not JSON: ${messageOf(error).slice(0, 200)}.`, "body")
  }
}

const A_DURATION = 'a duration with a unit, such as "30s"'
const expectations: Record<string, string> = {
  delay: A_DURATION,
  expires: A_DURATION,
  uniqueFor: A_DURATION,
  tags: "a list of strings",
}

/** Effect's own formatters print the value that was given, which may be megabytes long. */
const describe = (issue: ParseResult.ParseIssue, known: ReadonlyArray<string>, field?: string): Problem => {
  if (issue._tag === "Pointer") return describe(issue.issue, known, String(issue.path))
  if (field === undefined && issue._tag === "Composite") {
    const issues = [issue.issues].flat() as Array<ParseResult.ParseIssue>
    return describe(issues[0] as ParseResult.ParseIssue, known)
  }
  if (field === undefined)
    return invalid(
      "body",
      `Expected a JSON object with ${known.join(", ")}, got ${issue.actual === undefined ? "no body" : show(issue.actual)}.`,
    )
  if (issue._tag === "Unexpected")
    return invalid(field.slice(0, 200), `Unknown field ${show(field)}. ${suggest(field, known)}`)
  if (issue._tag === "Missing") return invalid(field, `Field ${show(field)} is missing.`)
  const expected = expectations[field] ?? String(issue.ast)
  return invalid(field, `Field ${show(field)}: expected ${expected}, got ${show(issue.actual)}.`)
}

/** Checks a body against a flat struct, refusing fields that it does not have. */
export const decoder = <A, I>(
  schema: Schema.Schema<A, I> & { readonly fields: object },
): ((body: unknown) => A | Problem) => {
  const decode = ParseResult.decodeUnknownEither(schema, { onExcessProperty: "error" })
  const known = Object.keys(schema.fields)
  return (body) => {
    if (Array.isArray(body)) return invalid("body", `Expected a JSON object with ${known.join(", ")}, got a list.`)
    const decoded = decode(body)
    return Either.isRight(decoded) ? decoded.right : describe(decoded.left, known)
  }
}
