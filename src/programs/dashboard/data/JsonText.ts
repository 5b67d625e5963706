import { rounded } from "../../admin/Figures.js"

/** The value that was typed into a form, or `undefined` for none. Throws `SyntaxError`. */
export const parse = (text: string): unknown => {
  const number = rounded(text)
  if (number !== undefined) throw new SyntaxError(`the number ${number} would lose digits. Put it in quotes.`)
  return text.trim() === "" ? undefined : JSON.parse(text)
}
