import { rounded } from "../../admin/Figures.js"

/** What was typed into a form cannot be sent. */
export class BadInput extends Error {}

const finite = (_: string, value: unknown): unknown => {
  if (typeof value !== "number" || Number.isFinite(value)) return value
  throw new SyntaxError("a number is too large to be stored. Put it in quotes.")
}

/** The value that was typed into the field `name`, or `undefined` for none. Throws `BadInput`. */
export const parse = (name: string, text: string): unknown => {
  try {
    const number = rounded(text)
    if (number !== undefined) throw new SyntaxError(`the number ${number} would lose digits. Put it in quotes.`)
    return text.trim() === "" ? undefined : JSON.parse(text, finite)
  } catch (error) {
    throw new BadInput(`The ${name} is not JSON: ${(error as Error).message}`)
  }
}
