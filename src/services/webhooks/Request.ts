import { InvalidOption, invalidOption } from "../Errors.js"
import type * as Template from "../templates/Template.js"
import { integer, oneOf, onlyKnown } from "../values/Options.js"
import * as Body from "./Body.js"
import * as Destination from "./Destination.js"
import { type Environment, isField, isSecret, type Part, percentEncoded, render, Texts } from "./Texts.js"

const methods = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const
export type Method = (typeof methods)[number]

/** In every text, `{field}` is a field of the payload, encoded for its place, and `${NAME}` an environment variable. */
export interface Definition {
  readonly url: string
  /** Default `POST`. */
  readonly method?: Method | Lowercase<Method> | undefined
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Text, or a structure that is sent as JSON or as a form; `null` for none. Default: the payload. */
  readonly body?: unknown
  /** The hosts that a field or a redirect may choose: `"example.com"`, `"*.example.com"`, `"localhost:8080"`. */
  readonly allowHosts?: ReadonlyArray<string> | undefined
  /** Bytes of the response that are read and kept. Default 65,536. */
  readonly responseLimit?: number | undefined
  /** Read a 2xx response to its end, however long that takes, and fail the attempt if it breaks off. Default false. */
  readonly waitForEnd?: boolean | undefined
}

export const options = ["url", "method", "headers", "body", "allowHosts", "responseLimit", "waitForEnd"] as const

/** One request, secrets included. Header names are in lower case. */
export interface Request {
  readonly method: Method
  readonly url: URL
  readonly headers: Readonly<Record<string, string>>
  readonly body: string | undefined
}

/** A checked definition. */
export interface Plan {
  readonly fields: ReadonlyArray<Template.Field>
  readonly target: Destination.Target
  readonly responseLimit: number
  readonly waitForEnd: boolean
  /** Headers that are dropped on a redirect to another host. */
  readonly credentials: ReadonlyArray<string>
  readonly redact: Texts["redact"]
  /** Throws `InvalidPayload`. */
  readonly requestFor: (payload: unknown) => Request
}

const NOT_PRINTABLE = /[^\t\x20-\x7e]+/g

const headerOf = (texts: Texts, name: string, value: unknown): readonly [string, ReadonlyArray<Part>] => {
  const option = `headers.${name}`
  const refuse = (fault: string): InvalidOption =>
    new InvalidOption({ option, message: `Option "${option}": ${fault}` })
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw invalidOption("headers", "header names", name)
  if (/^(content-length|transfer-encoding|connection|upgrade)$/i.test(name))
    throw refuse("the client sets this itself.")
  const parts = texts.parse(option, typeof value === "number" || typeof value === "boolean" ? String(value) : value)
  if (parts.some((part) => !isField(part) && (isSecret(part) ? part.secret : part).search(NOT_PRINTABLE) >= 0)) {
    throw refuse("a header holds printable ASCII on one line. Check its text and the variables that it names.")
  }
  if (/^(host|content-type)$/i.test(name) && parts.some(isField)) throw refuse("a payload field may not choose this.")
  return [name.toLowerCase(), parts]
}

const inHeader = (value: string): string => value.replace(NOT_PRINTABLE, percentEncoded)

const decoded = (text: string): string => new URLSearchParams(`=${text.replace(/[+&]/g, percentEncoded)}`).get("") ?? ""

/** Moves a user and password out of `url`, because not every client accepts them there. */
const takeCredentials = (url: URL): string | undefined => {
  if (url.username === "" && url.password === "") return undefined
  const bytes = new TextEncoder().encode(`${decoded(url.username)}:${decoded(url.password)}`)
  url.username = url.password = ""
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))
}

/** Reads the secrets once, now. Throws `InvalidOption`, naming the option. */
export const plan = (definition: Definition, environment: Environment): Plan => {
  onlyKnown(definition, options)
  const texts = new Texts(environment)
  const { method: given = "POST", headers: named = {}, body: shape, waitForEnd = false } = definition
  if (typeof waitForEnd !== "boolean") throw invalidOption("waitForEnd", "true or false", waitForEnd)
  const method = oneOf("method", typeof given === "string" ? given.toUpperCase() : given, methods)
  const target = Destination.make(texts, definition.url, definition.allowHosts)
  if (typeof named !== "object" || named === null || Array.isArray(named)) {
    throw invalidOption("headers", "names and values", named)
  }
  const headers = new Map(Object.entries(named).map(([name, value]) => headerOf(texts, name, value)))
  const bodiless = method === "GET" || method === "HEAD"
  if (bodiless && shape !== undefined && shape !== null) {
    throw new InvalidOption({ option: "body", message: `Option "body": a ${method} request has none. Use "method".` })
  }
  const contentType = headers.has("content-type") ? render(headers.get("content-type") ?? [], {}, String) : undefined
  const body = Body.make(texts, bodiless ? null : shape, contentType)
  const secret = [...headers].filter(([, parts]) => parts.some(isSecret)).map(([name]) => name)
  texts.hide(takeCredentials(target.sample) ?? "", "***")

  return {
    fields: [...texts.fields.values()],
    target,
    responseLimit: integer("responseLimit", definition.responseLimit ?? 65_536, 0, 2 ** 28),
    waitForEnd,
    credentials: ["authorization", "proxy-authorization", "cookie", "host", ...secret],
    redact: (text, cut) => texts.redact(text, cut),
    requestFor: (payload) => {
      const url = target.urlFor(payload)
      const basic = takeCredentials(url)
      const text = body.textFor(payload)
      const own = Object.fromEntries([...headers].map(([name, parts]) => [name, render(parts, payload, inHeader)]))
      const implied = {
        "user-agent": "jobscope",
        ...(basic !== undefined && { authorization: `Basic ${basic}` }),
        ...(text !== undefined && { "content-type": body.contentType }),
      }
      return { method, url, headers: { ...implied, ...own }, body: text }
    },
  }
}
