import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { byteLength } from "../values/Text.js"
import { within } from "../values/Time.js"
import { HttpFailed } from "./HttpFailed.js"
import type { Plan } from "./Request.js"

/** A response, with any secret that it repeats taken out. */
export interface Result {
  readonly status: number
  /** Names are in lower case. Cookies are left out. */
  readonly headers: Readonly<Record<string, string>>
  /** Its start, decompressed and read as UTF-8. */
  readonly body: string
  /** There was more: the body passed `responseLimit`, broke off or did not end in time. */
  readonly cut: boolean
}

/** The start of a body, and whether that is all of it. */
export interface Content {
  readonly bytes: Uint8Array
  readonly whole: boolean
}

/**
 * Undoes a `Content-Encoding`, and stops once it has more than `limit` bytes. It answers `undefined` for bytes that are
 * not in that encoding: a client on `fetch` has decompressed them already, and leaves the header as it was.
 */
export type Decompress = (encoding: string, bytes: Uint8Array, limit: number) => Effect.Effect<Content | undefined>

/** The status has decided the outcome, so a body that trickles on is not waited for longer than this. */
const BODY_TIME = 10_000

/** Compressing can make a body a little longer. */
const compressedSize = (bytes: number): number => Math.ceil(bytes * 1.01) + 1024

/** Keeps what it reads until it has more than `limit` bytes. It stops there, unless the plan waits for the end. */
const receive = (response: HttpClientResponse, limit: number, plan: Plan): Effect.Effect<Content, HttpFailed> =>
  Effect.gen(function* () {
    const { status } = response
    const toEnd = plan.waitForEnd && status >= 200 && status < 300
    const chunks: Array<Uint8Array> = []
    let size = 0
    const keep = (chunk: Uint8Array): boolean => {
      if (size > limit) return true
      chunks.push(chunk)
      size += chunk.length
      return toEnd || size <= limit
    }
    const reading = Stream.runForEachWhile(response.stream, (chunk) => Effect.sync(() => keep(chunk)))
    const ended = yield* Effect.catchAll(toEnd ? Effect.as(reading, true) : within(reading, BODY_TIME), ({ reason }) =>
      Effect.succeed(reason === "EmptyBody"),
    )
    if (toEnd && !ended) {
      const message = `${plan.target.shown} answered ${status}, but the response broke off before its end.`
      return yield* new HttpFailed({ status, message })
    }
    const bytes = new Uint8Array(size)
    let offset = 0
    for (const chunk of chunks) {
      bytes.set(chunk, offset)
      offset += chunk.length
    }
    return { bytes, whole: ended && size <= limit }
  })

export const read = (
  response: HttpClientResponse,
  plan: Plan,
  decompress: Decompress,
): Effect.Effect<Result, HttpFailed> =>
  Effect.gen(function* () {
    const limit = plan.responseLimit
    const encoding = response.headers["content-encoding"]?.trim().toLowerCase()
    const received = yield* receive(response, encoding === undefined ? limit : compressedSize(limit), plan)
    const unpacked = encoding === undefined ? undefined : yield* decompress(encoding, received.bytes, limit)
    const { bytes, whole } = unpacked ?? received
    const cut = !whole || bytes.length > limit
    const headers = Object.entries(response.headers).filter(([name]) => name !== "set-cookie")
    return {
      status: response.status,
      headers: Object.fromEntries(headers.map(([name, value]) => [name, plan.redact(String(value))])),
      // In a stream, the decoder leaves out a character that the cut has split.
      body: plan.redact(new TextDecoder().decode(bytes.subarray(0, limit), { stream: cut }), cut),
      cut,
    }
  })

/** `result` with as much of its body as fits in `limit` bytes of JSON: a delivered request must not fail for its size. */
export const fitted = (result: Result, limit: number): Result => {
  const size = byteLength(JSON.stringify(result))
  if (size <= limit) return result
  if (result.body === "") return { ...result, headers: {} }
  const body = result.body.slice(0, Math.floor(result.body.length * (limit / size) * 0.9))
  return fitted({ ...result, body, cut: true }, limit)
}
