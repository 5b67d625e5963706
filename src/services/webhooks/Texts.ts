import { InvalidOption, invalidOption } from "../Errors.js"
import * as Template from "../templates/Template.js"

export type Environment = Readonly<Record<string, string | undefined>>

export interface Secret {
  readonly secret: string
}

/** Literal text, `{field}` of the payload, or `${NAME}` or `${env.NAME}` of the environment. */
export type Part = string | Template.Field | Secret

export const isField = (part: Part): part is Template.Field => typeof part === "object" && "path" in part
export const isSecret = (part: Part): part is Secret => typeof part === "object" && "secret" in part

/** A shorter value, such as a port or a flag, is not hidden, because it would match all over a response. */
const SHORTEST_HIDDEN = 4

/** Reads the texts of one definition, and remembers the fields and secrets that they use. */
export class Texts {
  readonly fields = new Map<string, Template.Field>()
  /** Each form in which a secret may come back, and what to show in its place. */
  private readonly hidden = new Map<string, string>()
  private pattern: RegExp | undefined

  constructor(private readonly environment: Environment) {}

  /** `$${NAME}` is the literal text `${NAME}`. Throws `InvalidOption`, naming `option`. */
  parse(option: string, text: unknown): ReadonlyArray<Part> {
    if (typeof text !== "string") throw invalidOption(option, "text (put a number in quotes)", text)
    return text.split(/(\$?\$\{(?:env\.)?[A-Za-z_]\w*\})/).flatMap((piece, index): ReadonlyArray<Part> => {
      if (index % 2 === 1) return [piece.startsWith("$$") ? piece.slice(1) : this.read(option, piece.slice(2, -1))]
      const { parts, fields } = Template.parse(piece)
      for (const field of fields) this.fields.set(field.name, field)
      return parts
    })
  }

  hide(value: string, replacement: string): void {
    if (value.length < SHORTEST_HIDDEN) return
    const json = JSON.stringify(value).slice(1, -1)
    const form = new URLSearchParams({ "": value }).toString().slice(1)
    for (const seen of [value, json, json.replaceAll("/", "\\/"), form, percentEncoded(value), markup(value)]) {
      this.hidden.set(seen, replacement)
    }
    this.pattern = undefined
  }

  /** `text` without secrets. If it was `cut`, the start of a secret at its end is removed too. */
  redact(text: string, cut = false): string {
    if (this.hidden.size === 0) return text
    const forms = [...this.hidden.keys()].sort((a, b) => b.length - a.length)
    this.pattern ??= new RegExp(forms.map((form) => form.replace(/[^\w]/g, "\\$&")).join("|"), "g")
    const clean = text.replace(this.pattern, (form) => this.hidden.get(form) as string)
    for (let length = cut ? Math.min(clean.length, forms[0]?.length ?? 0) : 0; length > 0; length--) {
      if (forms.some((form) => form.startsWith(clean.slice(-length)))) return clean.slice(0, -length)
    }
    return clean
  }

  private read(option: string, written: string): Secret {
    const name = written.replace(/^env\./, "")
    // A secret that was read from a file often ends in a line break.
    const secret = Object.hasOwn(this.environment, name) ? this.environment[name]?.replace(/[\r\n]+$/, "") : undefined
    if (!secret) {
      const message = `Option "${option}": the environment variable ${name} is not set, or is empty. Set it, or write $\${${written}} for the literal text.`
      throw new InvalidOption({ option, message })
    }
    const replacement = `\${${name}}`
    const url = /^https?:\/\//i.test(secret) && URL.canParse(secret) ? new URL(secret) : undefined
    // A server that repeats a secret URL, or a token after its scheme, may repeat only a part of it.
    const parts = url ? [url.pathname, url.search, url.password] : [secret.replace(/^(Bearer|Basic|Token) +/i, "")]
    for (const value of [secret, ...parts]) this.hide(value, replacement)
    return { secret }
  }
}

/** Half a surrogate pair becomes U+FFFD, as it does in any UTF-8. */
export const percentEncoded = (text: string): string => encodeURIComponent(text.replace(/\p{Surrogate}/gu, "\uFFFD"))

export const markup = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`)

/** Fills `parts` from `payload`. Fields and secrets pass through `encode`. Throws `InvalidPayload`. */
export const render = (
  parts: ReadonlyArray<Part>,
  payload: unknown,
  encode: (value: string, part: Template.Field | Secret, before: string) => string,
): string =>
  parts.reduce<string>((text, part) => {
    if (typeof part === "string") return text + part
    return text + encode(isField(part) ? Template.textOf(part, payload) : part.secret, part, text)
  }, "")
