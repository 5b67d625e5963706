import type { Transform } from "node:stream"
import * as Zlib from "node:zlib"
import * as Effect from "effect/Effect"
import type { Decompress } from "../../services/webhooks/Response.js"

const decoders = new Map<string, () => Transform>([
  ["gzip", Zlib.createUnzip],
  ["x-gzip", Zlib.createUnzip],
  ["deflate", Zlib.createUnzip],
  ["br", Zlib.createBrotliDecompress],
])

/** Compressed data is not UTF-8. Text must not reach Brotli's decoder, which has no header to reject it by. */
const isText = (bytes: Uint8Array): boolean => {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: true })
    return true
  } catch {
    return false
  }
}

export const decompress: Decompress = (encoding, bytes, limit) =>
  Effect.async((resume) => {
    const decoder = isText(bytes) ? undefined : decoders.get(encoding)?.()
    if (decoder === undefined) return resume(Effect.succeed(undefined))
    const chunks: Array<Buffer> = []
    let size = 0
    const finish = (whole: boolean): void => {
      decoder.destroy()
      resume(Effect.succeed({ bytes: Buffer.concat(chunks), whole }))
    }
    decoder.on("data", (chunk: Buffer) => {
      chunks.push(chunk)
      size += chunk.length
      if (size > limit) finish(false)
    })
    decoder.on("end", () => finish(true))
    decoder.on("error", ({ code }: NodeJS.ErrnoException) => {
      const brokeOff = code === "Z_BUF_ERROR"
      if (size > 0 || brokeOff) finish(false)
      else resume(Effect.succeed(undefined))
    })
    decoder.end(bytes)
    return Effect.sync(() => void decoder.destroy())
  })
