import { InvalidPayload } from "../Errors.js"
import { show, suggest } from "../values/Text.js"

/** A placeholder. `name` is what stood between the braces, and `path` the properties that lead to its value. */
export interface Field {
  readonly name: string
  readonly path: ReadonlyArray<string>
}

/** Text with `{field}` and `{field.path}` placeholders. */
export interface Template {
  readonly source: string
  /** Literal text and placeholders, in order. No two neighbours are both text. */
  readonly parts: ReadonlyArray<string | Field>
  /** Each placeholder once. */
  readonly fields: ReadonlyArray<Field>
}

/** Says whether `{name}`, which follows the text `before`, is a placeholder. */
export type Recognise = (name: string, before: string) => Field | undefined

const BRACES = /(?<!\$)\{([^{}]*)\}/g
const NAME = /^[\p{L}_][\p{L}\p{M}\p{N}_-]*(\.[\p{L}\p{M}\p{N}_-]+)*$/u

/** Names and dotted paths, except the awk program `{print}`. */
export const fieldNamed = (name: string): Field | undefined =>
  NAME.test(name) && name !== "print" ? { name, path: name.split(".") } : undefined

const distinct = (fields: ReadonlyArray<Field>): ReadonlyArray<Field> => [
  ...new Map(fields.map((field) => [field.name, field])).values(),
]

/**
 * Never fails: braces that are no placeholder, and `${NAME}`, stay as they are. A second pair of braces makes a
 * placeholder literal: `{{name}}` gives `{name}`.
 */
export const parse = (source: string, recognise: Recognise = fieldNamed): Template => {
  const parts: Array<string | Field> = []
  let text = ""
  let read = 0
  for (const { 0: whole, 1: name = "", index } of source.matchAll(BRACES)) {
    const field = recognise(name, source.slice(0, index))
    if (field === undefined) continue
    const end = index + whole.length
    if (source[index - 1] === "{" && source[end] === "}") {
      text += source.slice(read, index - 1) + whole
      read = end + 1
    } else {
      parts.push(text + source.slice(read, index), field)
      text = ""
      read = end
    }
  }
  parts.push(text + source.slice(read))
  return {
    source,
    parts: parts.filter((part) => part !== ""),
    fields: distinct(parts.filter((part) => typeof part !== "string")),
  }
}

/** The source of a template that gives `text` itself. */
export const literal = (text: string): string =>
  text.replace(BRACES, (whole, name: string) => (fieldNamed(name) === undefined ? whole : `{${whole}}`))

/** The placeholders of several templates, each once. */
export const fieldsOf = (templates: ReadonlyArray<Pick<Template, "fields">>): ReadonlyArray<Field> =>
  distinct(templates.flatMap((template) => template.fields))

const missing = (field: Field, step: string, holder: unknown): InvalidPayload => {
  const names = typeof holder === "object" && holder !== null && !Array.isArray(holder) ? Object.keys(holder) : []
  const hint = names.length > 0 && !names.includes(step) ? ` ${suggest(step, names.slice(0, 1000))}` : ""
  return new InvalidPayload({
    message: `The payload has no field ${show(field.name)}, which {${field.name}} needs.${hint} (For literal braces, write {{${field.name}}}.)`,
  })
}

/**
 * The text of one field: a string as it is, anything else as JSON. Only own properties count, and `null` counts as
 * missing. Throws `InvalidPayload`.
 */
export const textOf = (field: Field, payload: unknown): string => {
  let value = payload
  for (const step of field.path) {
    const holder = value
    const found = typeof holder === "object" && holder !== null && {}.propertyIsEnumerable.call(holder, step)
    value = found ? (holder as Record<string, unknown>)[step] : undefined
    if (value === undefined || value === null) throw missing(field, step, holder)
  }
  return typeof value === "object" ? JSON.stringify(value) : String(value)
}

/** Throws `InvalidPayload` unless `payload` has all of `fields`. */
export const check = (fields: ReadonlyArray<Field>, payload: unknown): void => {
  for (const field of fields) textOf(field, payload)
}

/** Puts `text(field)` in the place of each placeholder. What it returns is never searched for placeholders. */
export const fill = (template: Template, text: (field: Field) => string): string => {
  let filled = ""
  for (const part of template.parts) filled += typeof part === "string" ? part : text(part)
  return filled
}

/** Fills `template` from `payload`, passing each value through `encode`. Throws `InvalidPayload`. */
export const render = (
  template: Template,
  payload: unknown,
  encode: (value: string, field: Field) => string = (value) => value,
): string => fill(template, (field) => encode(textOf(field, payload), field))
