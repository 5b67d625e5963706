import { isUtf8 } from "node:buffer"
import { existsSync } from "node:fs"
import { InputError } from "./Record.js"

// Input is split into records before it is decoded, so that a bad byte costs one record and has a line number. Until
// then it is held as "raw" text: one character for each byte.

const MARKS = [
  ["\xef\xbb\xbf", "utf-8"],
  ["\xff\xfe\0\0", "utf-32"],
  ["\0\0\xfe\xff", "utf-32"],
  ["\xff\xfe", "utf-16le"],
  ["\xfe\xff", "utf-16be"],
] as const

const NOT_TEXT = [
  ["PK\x03\x04", "a spreadsheet or a zip archive. Save it as CSV"],
  ["\xd0\xcf\x11\xe0", "an Excel workbook. Save it as CSV"],
  ["\x1f\x8b\x08", "compressed. Pipe it through gunzip, and give --format"],
] as const

const STARTS = [...MARKS, ...NOT_TEXT].map(([start]) => start)

/** Unmarked UTF-16 is known by its line breaks, and by the zero in every other byte. */
const unmarked = (head: string): string | undefined => {
  const units: ReadonlyArray<string> = head.slice(0, 4096).match(/../gs) ?? []
  const looksLike = (high: 0 | 1, newline: string): boolean =>
    units.includes(newline) && units.filter((unit) => unit[high] === "\0").length > units.length / 2
  return looksLike(1, "\n\0") ? "utf-16le" : looksLike(0, "\0\n") ? "utf-16be" : undefined
}

/** Always as a stream: otherwise some releases of Node read Windows-1252 as Latin-1, and lose the euro sign. */
const fromWindows = (bytes: Buffer): string => new TextDecoder("windows-1252").decode(bytes, { stream: true })

export class Encoding {
  /** The file's mark or the user has said what the encoding is. */
  private known: boolean
  /** A value has looked like another script, so later ones that would pass for Windows-1252 are no more than that. */
  private foreign = false
  private seen: { readonly name: "UTF-8" | "Windows-1252"; readonly line: number } | undefined

  constructor(
    private readonly given: string | undefined,
    private readonly notice: (message: string) => void,
  ) {
    this.known = given !== undefined
  }

  /** The input as raw text, without its byte-order mark. What is known to be in another encoding becomes UTF-8. */
  async *raw(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
    let head = ""
    let convert: ((chunk?: Buffer) => string) | undefined
    const begin = (): string => {
      const kind = NOT_TEXT.find(([start]) => head.startsWith(start))?.[1]
      if (kind !== undefined) throw new InputError({ message: `The input is ${kind}.` })
      const [mark = "", marked] = MARKS.find(([start]) => head.startsWith(start)) ?? []
      convert = this.converter(marked ?? this.given ?? unmarked(head))
      return convert(Buffer.from(head.slice(mark.length), "latin1"))
    }
    for await (const chunk of chunks) {
      if (convert !== undefined) yield convert(chunk)
      else {
        head += chunk.toString("latin1")
        if (!STARTS.some((start) => start.length > head.length && start.startsWith(head))) yield begin()
      }
    }
    if (convert === undefined) yield begin()
    yield convert?.() ?? ""
  }

  /** Decodes one value. `mayBeWindows` allows Windows-1252 for what is not UTF-8. Throws for what it cannot read. */
  decode(raw: string, line: number, mayBeWindows: boolean): string {
    if (!/[\x80-\xff]/.test(raw)) return raw
    const bytes = Buffer.from(raw, "latin1")
    const name = isUtf8(bytes) ? "UTF-8" : "Windows-1252"
    if (name === "Windows-1252") {
      const shown = JSON.stringify(raw.slice(0, 80)).replace(
        /[\x7f-\xff]/g,
        (c) => `\\x${c.charCodeAt(0).toString(16)}`,
      )
      const fault = `${shown} is not valid UTF-8`
      if (this.known) throw new Error(`${fault}.`)
      // "Ã©" and its like are UTF-8 with a damaged byte nearby.
      if (/[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]/.test(raw)) {
        throw new Error(`${fault}. Mend the damaged character, or name another encoding with --encoding.`)
      }
      if (existsSync(bytes)) throw new Error(`${fault}. It names a file, and cannot be passed on unchanged. Rename it.`)
      // Western text has accents here and there. Long runs of high bytes are another script, in its own code page.
      this.foreign ||= /[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]/.test(raw)
      if (this.foreign || !mayBeWindows) {
        const likely = this.foreign ? "windows-1251, shift_jis or gbk" : "windows-1252"
        throw new Error(`${fault}. If it is text, name its encoding, as in --encoding ${likely}.`)
      }
    }
    if (this.seen === undefined && name === "Windows-1252") {
      this.notice(`Line ${line} is not UTF-8, so the input is read as Windows-1252. --encoding names another encoding.`)
    }
    this.seen ??= { name, line }
    if (this.seen.name === name) return name === "UTF-8" ? bytes.toString() : fromWindows(bytes)
    throw new Error(
      `it looks like ${name}, but line ${this.seen.line} like ${this.seen.name}. Save the input as UTF-8.`,
    )
  }

  /** Call the converter with nothing at the end. */
  private converter(encoding: string | undefined): (chunk?: Buffer) => string {
    if (encoding === "utf-32") throw new InputError({ message: "The input is UTF-32. Save it as UTF-8." })
    this.known = encoding !== undefined
    const decoder = new TextDecoder(encoding, { fatal: true })
    if (decoder.encoding === "utf-8") return (chunk) => chunk?.toString("latin1") ?? ""
    let lines = 0
    return (chunk) => {
      try {
        const text = decoder.decode(chunk, { stream: chunk !== undefined })
        lines += text.split("\n").length - 1
        return Buffer.from(text).toString("latin1")
      } catch {
        throw new InputError({ message: `From line ${lines + 1} on, some of the input is not valid ${encoding}.` })
      }
    }
  }
}
