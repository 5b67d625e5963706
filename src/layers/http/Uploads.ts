import { isUtf8 } from "node:buffer"
import * as Bodies from "../../services/api/Bodies.js"
import { Problem, tooLarge } from "../../services/api/Problems.js"
import { show } from "../../services/values/Text.js"
import type { Call } from "./OpenRequests.js"

/** Reads a call's JSON body and passes it on, or refuses the call. It counts as held until `release` or the call's end. */
export type Reader = (call: Call, onBody: (body: unknown, release: () => void) => void) => void

/** Bodies held at once come to at most this many times the largest. */
const HELD_BODIES = 8
const LEAST_HELD = 2 ** 26

const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i
/** What `curl -d` sends unless it is told otherwise. */
const FORM_TYPE = "application/x-www-form-urlencoded"

const unsupported = (header: string, given: string): Problem =>
  new Problem(
    415,
    "unsupported-media-type",
    `The ${header} ${show(given)} is not supported. Send plain application/json.`,
    header,
  )

const formatFault = ({ request: { headers } }: Call): Problem | undefined => {
  const { "content-type": type, "content-encoding": encoding } = headers
  if (encoding !== undefined && encoding !== "identity") return unsupported("content-encoding", encoding)
  return type === undefined || type === FORM_TYPE || JSON_TYPE.test(type)
    ? undefined
    : unsupported("content-type", type)
}

const notUtf8 = new Problem(400, "invalid-json", "The body is not UTF-8.", "body")
const tooMany = new Problem(429, "too-many-uploads", "Too many large requests are under way. Try again later.")

export const make = (bounds: Bodies.Bounds & { readonly request: number }): Reader => {
  const large = tooLarge(
    "body",
    `The request is over the limit of ${bounds.request} bytes. Split it, or raise limits.request.`,
  )
  const mostHeld = Math.max(LEAST_HELD, bounds.request * HELD_BODIES)
  let held = 0

  const parse = (call: Call, bytes: Buffer): unknown => {
    if (bytes.length === 0) return undefined
    return formatFault(call) ?? (isUtf8(bytes) ? Bodies.parse(bytes.toString(), bounds) : notUtf8)
  }

  return (call, onBody) => {
    const { request } = call
    let chunks: Array<Buffer> | undefined = []
    let size = 0
    const release = (): void => {
      held -= size
      size = 0
      chunks = undefined
    }
    const pass = (body: unknown): void => (body instanceof Problem ? call.refuse(body) : onBody(body, release))
    if (request.readableEnded) {
      // A framework's body parser came first, and left its work here.
      const { body } = request as { body?: unknown }
      return pass(typeof body === "string" || Buffer.isBuffer(body) ? parse(call, Buffer.from(body)) : body)
    }
    if (Number(request.headers["content-length"]) > bounds.request) return call.refuse(large)

    call.cleanups.push(release)
    call.awaitClient()
    request.on("data", (chunk: Buffer) => {
      if (chunks === undefined) return
      chunks.push(chunk)
      size += chunk.length
      held += chunk.length
      if (size <= bounds.request && held <= mostHeld) return
      call.refuse(size > bounds.request ? large : tooMany)
      release()
    })
    request.on("end", () => {
      if (chunks === undefined || call.response.headersSent) return
      const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
      chunks = undefined
      call.deadline = Infinity
      pass(parse(call, bytes))
    })
  }
}
