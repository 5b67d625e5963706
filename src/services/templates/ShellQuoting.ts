/** Where in a shell script the next character would stand. */
export type Place = "bare" | "double" | "single" | "ansi" | "comment" | "arithmetic" | "document" | "literal-document"

/** One word of a command, with its quotes. */
export interface Word {
  readonly start: number
  end: number
  /** An argument of a command, or an item of a list. Not a program, an assignment or the file of a redirection. */
  readonly isArgument: boolean
}

export interface Position {
  readonly place: Place
  /** A backslash takes the character there. */
  readonly escaped: boolean
  /** The word that it is part of, unless it stands in a comment, a here-document, arithmetic or `${…}`. */
  readonly word: Word | undefined
}

interface Frame {
  readonly place: Place
  /** The text that ends it. For a here-document, its last line. */
  readonly end: string
  /** `case` commands still open in it: their `)` ends nothing. */
  cases: number
  /** The word being read, and the name of the command that it belongs to. */
  word?: Word | undefined
  command?: string | undefined
}

const frame = (place: Place, end: string): Frame => ({ place, end, cases: 0 })

const DOCUMENT = /<<-?[ \t]*((?:'[^']*'|"[^"]*"|\\.|[^\s;&|<>()'"\\])+)/y
const CASE = /(case|esac)(?![^\s;&|)])/y

const SEPARATOR = /[ \t\n;&|<>()]/
const REDIRECTION = /[<>][&|]?[ \t]*$/
const ASSIGNMENT = /\w+\+?=/y
/** Words that may come before a command's name. */
const PREFIX = /^([!{]|if|then|elif|else|do|while|until|time|\w+\+?=.*)$/s
const DECLARATION = /^(export|local|readonly|declare|typeset)$/

const holdsCommands = ({ place, end }: Frame): boolean => place === "bare" && end !== "}"
const isQuote = ({ end }: Frame): boolean => end === '"' || end === "'"

const matchAt = (pattern: RegExp, text: string, at: number): RegExpExecArray | null => {
  pattern.lastIndex = at
  return pattern.exec(text)
}

/** Follows the quoting of a POSIX shell script, far enough to say how a variable must be written at each point. */
class Scanner {
  private readonly frames: Array<Frame> = [frame("bare", "")]
  /** Here-documents that begin after the current line. */
  private readonly documents: Array<Frame> = []
  private at = 0

  constructor(private readonly script: string) {}

  /** Offsets must increase from call to call. A word's `end` is known once a later offset has passed it. */
  positionAt(offset: number): Position {
    while (this.at < offset) this.at += this.step()
    if (this.at === offset) this.trackWord()
    const escaped = this.at > offset && this.script[offset - 1] === "\\"
    const command = this.frames.findLast((open) => open.end !== "}" && open.place !== "double")
    const place = command?.place === "arithmetic" ? "arithmetic" : this.top.place
    return { place, escaped, word: this.frames.findLast((open) => !isQuote(open))?.word }
  }

  private get top(): Frame {
    return this.frames.at(-1) as Frame
  }

  private sees(text: string): boolean {
    return text !== "" && this.script.startsWith(text, this.at)
  }

  private open(start: string, place: Place, end: string): number {
    if (!this.sees(start)) return 0
    this.frames.push(frame(place, end))
    return start.length
  }

  /** Begins or ends a word at the next character. */
  private trackWord(): void {
    const { top, script, at } = this
    if (!holdsCommands(top)) return
    const before = (offset: number): string => script.slice(Math.max(0, offset - 40), offset)
    if (!SEPARATOR.test(script[at] ?? " ") && !this.sees(top.end)) {
      if (top.word !== undefined) return
      // In bash, `name=(` begins a list.
      if (before(at).trimEnd().endsWith("=(")) top.command ??= "list"
      const assigns = DECLARATION.test(top.command ?? "") && matchAt(ASSIGNMENT, script, at) !== null
      const isArgument = (top.command ?? "case") !== "case" && !assigns && !REDIRECTION.test(before(at))
      top.word = { start: at, end: script.length, isArgument }
      return
    }
    if (top.word !== undefined) {
      const text = script.slice(top.word.start, at)
      const redirects = REDIRECTION.test(before(top.word.start)) || /^\d+[<>]$/.test(text + script[at])
      if (!redirects && !PREFIX.test(text)) top.command ??= text
      top.word.end = at
      top.word = undefined
    }
    const endsCommand = /[\n;&|)]/.test(script[at] ?? "") && !/[<>]/.test(script[at - 1] ?? "")
    if ((endsCommand && top.command !== "list") || this.sees("()")) top.command = undefined
  }

  /** Reads one token and returns its length. */
  private step(): number {
    this.trackWord()
    const { place, end, cases } = this.top
    if (place === "document" || place === "literal-document") return this.inDocument()
    if (this.sees(end) && cases === 0) {
      this.frames.pop()
      return place === "comment" ? 0 : end.length
    }
    if (place === "single" || place === "comment") return 1
    if (this.sees("\\")) return 2
    if (place === "ansi") return 1
    if (place === "double") return this.expansion() || (end === "}" ? this.open('"', "double", '"') : 0) || 1
    if (place === "arithmetic") return this.expansion() || this.open("(", "arithmetic", ")") || 1
    return this.expansion() || this.quote() || (end === "}" ? 1 : this.command())
  }

  private expansion(): number {
    return (
      this.open("$((", "arithmetic", "))") ||
      this.open("$(", "bare", ")") ||
      this.open("${", this.top.place === "bare" ? "bare" : "double", "}") ||
      this.open("`", "bare", "`")
    )
  }

  private quote(): number {
    return this.open("$'", "ansi", "'") || this.open("'", "single", "'") || this.open('"', "double", '"')
  }

  private command(): number {
    if (this.sees("\n")) return this.nextDocument()
    if (this.sees("<<<")) return 3
    const document = matchAt(DOCUMENT, this.script, this.at)
    if (document !== null) {
      const word = document[1] as string
      const end = word.replace(/['"\\]/g, "")
      this.documents.push(frame(end === word ? "document" : "literal-document", end))
      return document[0].length
    }
    const before = this.script.slice(Math.max(0, this.at - 40), this.at)
    if (/(^|[\n;&|({]|\b(then|do|else))\s*$/.test(before)) {
      const word = matchAt(CASE, this.script, this.at)?.[0]
      if (word !== undefined) this.top.cases = Math.max(0, this.top.cases + (word === "case" ? 1 : -1))
    }
    const comment = /(^|[\s;&|(])$/.test(before) ? this.open("#", "comment", "\n") : 0
    return comment || this.open("((", "arithmetic", "))") || this.open("(", "bare", ")") || 1
  }

  private nextDocument(): number {
    const document = this.documents.shift()
    if (document === undefined) return 1
    this.frames.push(document)
    return 0
  }

  private inDocument(): number {
    if (this.sees("\n")) {
      const [line = ""] = this.script.slice(this.at + 1).split("\n", 1)
      if (line.replace(/^\t+/, "") !== this.top.end) return 1
      this.frames.pop()
      return 1 + line.length
    }
    if (this.top.place === "literal-document") return 1
    return this.sees("\\") ? 2 : this.expansion() || 1
  }
}

/** Where each of `offsets`, which increase, stands in `script`. */
export const positions = (script: string, offsets: ReadonlyArray<number>): ReadonlyArray<Position> => {
  const scanner = new Scanner(script)
  return [...offsets, script.length].map((offset) => scanner.positionAt(offset)).slice(0, -1)
}
