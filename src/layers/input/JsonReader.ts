import type { Encoding } from "./Encoding.js"
import { compact, recordOf } from "./JsonValue.js"
import { split } from "./LineReader.js"
import { attempt, faultAt, LONGEST_RECORD, type Records, tooLong } from "./Record.js"

interface Item {
  readonly line: number
  readonly raw: string
}

type Notice = (message: string) => void

/** A code fence or a comment, as around JSON that was copied from a page or a chat. No JSON begins like this. */
const ASIDE = /^\s*(```|\/\/|#|\/\*.*\*\/\s*$)/

/** Call the answer for each line that is skipped. It tells of the first. */
const skipping = (notice: Notice): ((line: number, isFence: boolean) => void) => {
  let said = false
  return (line, isFence) => {
    if (!said) notice(`Line ${line} is ${isFence ? "a code fence" : "a comment"}, not JSON. Such lines are skipped.`)
    said = true
  }
}

/** Cuts out the items of one array, or values that follow each other. It follows only brackets and quotes. */
async function* items(texts: AsyncIterable<string>, notice: Notice): AsyncGenerator<Item> {
  const skip = skipping(notice)
  /** The first and the last two characters of the comment or code fence that is being skipped. */
  let aside: { start: string; end: string } | undefined
  let array: "open" | "closed" | "none" | undefined
  let line = 1
  let start = 0
  let raw = ""
  let depth = 0
  let quoted = false
  let escaped = false
  const take = (): Item => {
    const item = { line: start, raw }
    raw = ""
    return item
  }
  for await (const text of texts) {
    for (const char of text) {
      if (char === "\n") line++
      const space = char === " " || char === "\n" || char === "\r" || char === "\t"
      if (aside === undefined && raw === "" && "`#/".includes(char)) {
        skip(line, char === "`")
        aside = { start: "", end: "" }
      }
      if (aside !== undefined) {
        aside = { start: (aside.start + char).slice(0, 2), end: (aside.end + char).slice(-2) }
        if (aside.start === "/*" ? aside.end === "*/" : char === "\n" || char === "\r") aside = undefined
        continue
      }
      if (quoted) {
        if (char === "\n") throw faultAt(line - 1, "a string is not closed.")
        quoted = escaped || char !== '"'
        escaped = !escaped && char === "\\"
      } else if (depth === 0 && (space || (array === "open" && (char === "," || char === "]")))) {
        if (raw !== "" && (!space || array === "none")) yield take()
        else if (raw !== "") raw += char
        if (char === "]") array = "closed"
        continue
      } else if (array === undefined && char === "[") {
        array = "open"
        continue
      } else {
        if (array === "closed")
          throw faultAt(line, "text follows the array. For a value on each line, use --format jsonl.")
        if (array === undefined && !/[{"\dtfn-]/.test(char)) {
          throw faultAt(
            line,
            "there is text before the JSON. Remove it; or if each line is an input, give --format lines.",
          )
        }
        array ??= "none"
        if (raw === "") start = line
        quoted = char === '"'
        if (char === "{" || char === "[") depth++
        else if ((char === "}" || char === "]") && depth > 0) depth--
      }
      raw += char
      if (raw.length > LONGEST_RECORD) throw tooLong(start, "Is a closing bracket missing?")
      // An object is whole at its brace. Waiting for the comma would hold it back on a slow pipe.
      if (depth === 0 && !quoted && (char === "}" || char === "]")) yield take()
    }
  }
  if (aside?.start === "/*") throw faultAt(line, "a comment is not closed.")
  if (depth > 0 || quoted) throw faultAt(start, "the input ends inside this record.")
  if (array === "open") throw faultAt(raw === "" ? line : start, "the input ends before the array does.")
  if (raw !== "") yield take()
}

/** The items of a JSON array, or a series of JSON values. */
export async function* records(texts: AsyncIterable<string>, encoding: Encoding, notice: Notice): Records {
  for await (const { line, raw } of items(texts, notice)) {
    yield attempt(line, () => recordOf(line, encoding.decode(raw, line, true), compact))
  }
}

const isJson = (text: string): boolean => {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

/** JSON Lines, where a broken line costs only itself. JSON that is laid out over many lines is read as that. */
export async function* lineRecords(texts: AsyncGenerator<string>, encoding: Encoding, notice: Notice): Records {
  let head = ""
  const isContent = (line: string): boolean => line.trim() !== "" && !ASIDE.test(line)
  while (!head.split("\n").slice(0, -1).some(isContent) && head.length <= LONGEST_RECORD) {
    const next = await texts.next()
    if (next.done) break
    head += next.value
  }
  async function* all(): AsyncGenerator<string> {
    yield head
    yield* texts
  }
  const first =
    head
      .split(/[\r\n]/)
      .find(isContent)
      ?.trim() ?? ""
  const isLaidOut = first === "{" || first.startsWith("/*") || (first.startsWith("[") && !isJson(first))
  if (isLaidOut) return yield* records(all(), encoding, notice)
  const skip = skipping(notice)
  for await (const { number, raw } of split(all(), "table")) {
    // A file that was joined on with `cat` brings its byte-order mark.
    const json = raw.replace(/^\xef\xbb\xbf/, "")
    if (/^[ \t\r]*$/.test(json)) continue
    if (ASIDE.test(json)) skip(number, json.trimStart().startsWith("`"))
    else yield attempt(number, () => recordOf(number, encoding.decode(json, number, true), (text) => text.trim()))
  }
}
