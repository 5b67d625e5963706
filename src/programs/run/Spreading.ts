// An input of several values. As in GNU parallel, `{}` gives them all, with the text before it joined to the first and
// the text after it to the last: `x{}y` is `xa by`.
import { InvalidOption } from "../../services/Errors.js"
import * as Template from "../../services/templates/Template.js"
import { referenceOf, templateOf, valueAt } from "./PlaceholderSyntax.js"

type Words = ReadonlyArray<Template.Template>

/** `word` with NUL for each placeholder of the whole input. */
const outline = (word: Template.Template): string =>
  Template.fill(word, (field) => (referenceOf(field).to === "input" ? "\0" : "_"))

/** Whether some placeholder of the whole input shares its word with other text. `script` is an index in `words`. */
export const touchesText = (words: Words, script: number): boolean =>
  words.some((word, index) => (index === script ? /[^\s(]\0|\0[^\s;&|)]/ : /.\0|\0./s).test(outline(word)))

/** Only one of the values would get the folder in `cache/{}`, and the rest would name other files. */
export const refuseInPaths = (words: Words): void => {
  const word = words.find((word) => /\/[^\s;&|]*\0|\0[^\s;&|]*\//.test(outline(word)))
  if (word === undefined) return
  const message = `In ${JSON.stringify(word.source)}, the placeholder stands for several values, and only one would become part of the path. Number them, as in {1}/{2}; or to repeat the word for each input, give -N or -X.`
  throw new InvalidOption({ option: "command", message })
}

/** `words` for an input of `count` values. A numbered placeholder beyond those gives nothing, not even an empty word. */
export const spread = (words: Words, script: number, count: number): Words =>
  words.flatMap((word, index) => {
    const pieces: Array<Array<string | Template.Field>> = [[]]
    for (const part of word.parts) {
      const reference = typeof part === "string" ? undefined : referenceOf(part)
      if (reference?.to === "input") {
        for (let place = 0; place < count; place++) {
          if (place > 0 && index === script) pieces.at(-1)?.push(" ")
          else if (place > 0) pieces.push([])
          pieces.at(-1)?.push(valueAt(place, reference.part))
        }
      } else if (reference?.to !== "value" || (reference.place < count && reference.place >= -count)) {
        pieces.at(-1)?.push(part)
      }
    }
    const vanishes = index !== script && word.parts.length > 0 && pieces[0]?.length === 0
    return vanishes ? [] : pieces.map((parts) => templateOf(word.source, parts))
  })
