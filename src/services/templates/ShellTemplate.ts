import { InvalidOption, InvalidPayload } from "../Errors.js"
import { show } from "../values/Text.js"
import { type Place, Scanner } from "./ShellQuoting.js"
import * as Template from "./Template.js"

/** A script for `/bin/sh` in which placeholders have become variables. Values never enter its text. */
export interface ShellTemplate {
  readonly script: string
  /** The script takes their values as its arguments, in this order. */
  readonly fields: ReadonlyArray<Template.Field>
  /** Fields inside `$((…))`, where some shells would run what a value says. They must be whole numbers. */
  readonly numeric: ReadonlySet<string>
}

/** `${x+"$x"}` is one word both bare and in double quotes, so it is right even where the two were mistaken. */
const reference = (variable: string, place: Place): string => {
  const word = variable === "@" ? `\${1+"$@"}` : `\${${variable}+"$${variable}"}`
  if (place === "single") return `'${word}'`
  if (place === "ansi") return `'${word}$'`
  return place === "document" || place === "arithmetic" ? `\${${variable}}` : word
}

/**
 * Each placeholder gives its value unchanged and unsplit, whether it stands bare, in quotes or in a here-document.
 * With `list`, every placeholder stands for all the arguments, one word each. Otherwise the script sees only
 * the arguments that follow the values. Throws `InvalidOption`.
 */
export const make = (template: Template.Template, { list = false } = {}): ShellTemplate => {
  const scanner = new Scanner(Template.fill(template, () => "_"))
  const variables = new Map(template.fields.map((field, index) => [field.name, `jobscope_${index + 1}`]))
  const numeric = new Set<string>()
  let body = ""
  let offset = 0
  for (const part of template.parts) {
    if (typeof part === "string") {
      body += part
      offset += part.length
      continue
    }
    const { place, escaped } = scanner.placeAt(offset++)
    if (place === "literal-document") {
      throw new InvalidOption({
        option: "shell",
        message: `{${part.name}} stands in a quoted here-document, which takes no values. Unquote its delimiter, or write {{${part.name}}} for the text itself.`,
      })
    }
    if (place === "arithmetic") numeric.add(part.name)
    body += (escaped ? "\\" : "") + reference(list ? "@" : (variables.get(part.name) as string), place)
  }
  // Named variables still hold inside functions and after `shift`. They share the first line, to keep line numbers.
  const names = list ? [] : [...variables.values()].map((variable, index) => `${variable}=\${${index + 1}}; `)
  if (names.length > 0) names.push(`shift ${names.length}; `)
  return { script: names.join("") + body, fields: template.fields, numeric }
}

/** Checks `values`: one for each field, or for a `list`, any number. Throws `InvalidPayload`. */
export const checked = (shell: ShellTemplate, values: ReadonlyArray<string>): ReadonlyArray<string> => {
  values.forEach((value, index) => {
    const name = shell.fields[index % shell.fields.length]?.name
    if (name === undefined || !shell.numeric.has(name) || /^[+-]?\d+$/.test(value)) return
    throw new InvalidPayload({
      message: `{${name}} stands in shell arithmetic: expected a whole number, got ${show(value)}.`,
    })
  })
  return values
}
