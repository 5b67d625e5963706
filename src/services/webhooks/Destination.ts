import { InvalidOption, InvalidPayload, invalidOption } from "../Errors.js"
import { show } from "../values/Text.js"
import { isField, isSecret, type Part, percentEncoded, render, type Texts } from "./Texts.js"

/** Where a job's requests may go. */
export interface Target {
  /** The URL as it was written, without a password: safe to show. */
  readonly shown: string
  readonly hasSecret: boolean
  /** The URL with sample values for its fields. */
  readonly sample: URL
  /** Throws `InvalidPayload`. */
  readonly urlFor: (payload: unknown) => URL
  /** Whether a request that began at `first` may be sent on to `next`. */
  readonly allows: (first: URL, next: URL) => boolean
}

const PAST_HOST = /^https?:\/\/[^/\\?#]*[/\\?#]/i
const HOST_RULE = /^(\*\.)?([^\s/\\?#@*:[\]]+|\[[\da-f:.]+\])(?::(\d{1,5}|\*))?$/i

const parse = (text: string): URL | undefined => {
  const url = URL.canParse(text) ? new URL(text) : undefined
  return url?.protocol === "http:" || url?.protocol === "https:" ? url : undefined
}

const hostRule = (rule: unknown, index: number): ((url: URL) => boolean) => {
  const [, below, name, port] = (typeof rule === "string" && HOST_RULE.exec(rule)) || []
  const host = name === undefined ? undefined : parse(`http://${name}`)?.hostname
  if (host === undefined || Number(port) > 65_535) {
    const expected = 'a host such as "example.com", "*.example.com", "localhost:8080" or "localhost:*"'
    throw invalidOption(`allowHosts.${index}`, expected, rule)
  }
  return (url) => {
    const portFits = port === undefined ? url.port === "" : port === "*" || Number(port) === portOf(url)
    return portFits && (below === undefined ? url.hostname === host : url.hostname.endsWith(`.${host}`))
  }
}

const portOf = (url: URL): number => Number(url.port || (url.protocol === "https:" ? 443 : 80))

/** Counts the segments that a URL parser or a server would remove: empty ones, `.` and `..`. */
const foldedSegments = (url: string): number =>
  (url.split(/[?#]/)[0] as string).split(/[/\\]/).filter((segment) => /^(\.|%2e){0,2}$/i.test(segment)).length

const encoded = (value: string, part: Exclude<Part, string>, before: string): string => {
  if (isSecret(part)) return before.includes("?") ? percentEncoded(value) : value
  if (before === "") return value
  if (PAST_HOST.test(before)) return percentEncoded(value)
  if (/^[\p{L}\p{N}._:[\]-]+$/u.test(value)) return value
  throw new InvalidPayload({
    message: `Field ${show(part.name)} is part of a host name, which ${show(value)} cannot be.`,
  })
}

/** Throws `InvalidOption`. */
export const make = (texts: Texts, source: string, allowHosts: ReadonlyArray<string> | undefined): Target => {
  const parts = texts.parse("url", typeof source === "string" ? source.trim() : source)
  if (allowHosts !== undefined && !Array.isArray(allowHosts)) throw invalidOption("allowHosts", "a list", allowHosts)
  const rules = (allowHosts ?? []).map(hostRule)
  const listed = (url: URL): boolean => rules.some((rule) => rule(url))
  const shown = source.trim().replace(/^([a-z]+:\/\/)[^/?#]*@/i, "$1")
  const opening = parts[0] !== undefined && isField(parts[0]) ? parts[0] : undefined

  let choosesHost = false
  const sampleWith = (start: string): string =>
    parts.reduce<string>((text, part) => {
      if (typeof part === "string") return text + part
      if (isSecret(part)) return text + encoded(part.secret, part, text)
      if (text === "") return start
      choosesHost ||= !PAST_HOST.test(text)
      return text + (/:$/.test(text) ? "1" : "x")
    }, "")
  const sample = parse(sampleWith("http://x"))
  if (sample === undefined) throw invalidOption("url", "a URL that begins with http:// or https://", shown)
  choosesHost ||= opening !== undefined
  if (choosesHost && rules.length === 0) {
    const message = `Option "url": a payload field would choose the host in ${show(shown)}. List the hosts that it may choose in "allowHosts".`
    throw new InvalidOption({ option: "url", message })
  }

  const urlFor = (payload: unknown): URL => {
    const text = render(parts, payload, encoded)
    const start = opening === undefined ? "" : render([opening], payload, encoded)
    if (foldedSegments(text) > foldedSegments(sampleWith(start))) {
      const message = `A field would make a segment of the path in ${show(shown)} empty, "." or "..", and so name another resource.`
      throw new InvalidPayload({ message })
    }
    const url = parse(text)
    if (url === undefined) throw new InvalidPayload({ message: `The payload makes no http(s) URL of ${show(shown)}.` })
    if (!choosesHost || listed(url)) return url
    throw new InvalidPayload({ message: `Host ${show(texts.redact(url.host))} is not in "allowHosts".` })
  }

  const allows = (first: URL, next: URL): boolean =>
    /^https?:$/.test(next.protocol) && (next.host === first.host || listed(next))

  return { shown, hasSecret: parts.some(isSecret), sample, urlFor, allows }
}
