import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import { eachPage } from "../store/Paging.js"
import type { JobReader } from "../store/Store.js"
import { fromRecord, type JobInfo } from "./JobInfo.js"

// A finishing step reads `payload` and `result` as plain properties, so they cannot be fetched on demand. Past the
// first few megabytes they are kept as bytes, which lie outside the JavaScript heap, and parsed when they are read.

/** Characters of JSON that one list parses at once. Parsed, they can take twenty times as much. */
const PARSED_TEXT = 4 * 2 ** 20
/** Below this, the bytes and their accessor would take more heap than the value. */
const SHORT_TEXT = 256

const encoder = new TextEncoder()
const decoder = new TextDecoder()

/** The value of one field that was read last, so that repeated reads of it parse once and give the same object. */
interface LastRead {
  bytes?: Uint8Array
  value?: unknown
}

const parseOnRead = (child: JobInfo, field: "payload" | "result", bytes: Uint8Array, last: LastRead): void => {
  Object.defineProperty(child, field, {
    get: () => {
      if (last.bytes !== bytes) Object.assign(last, { bytes, value: JSON.parse(decoder.decode(bytes)) })
      return last.value
    },
    set: (value: unknown) => Object.defineProperty(child, field, { value, writable: true }),
  })
}

/** The children of `parent`, in the order they were spawned. */
export const childrenOf = (parent: string): Effect.Effect<ReadonlyArray<JobInfo>, StoreError, JobReader> =>
  Effect.gen(function* () {
    const children: Array<JobInfo> = []
    const last: Record<"payload" | "result", LastRead> = { payload: {}, result: {} }
    let parsed = 0
    yield* eachPage({ parent, order: "oldest" }, (page) =>
      Effect.sync(() => {
        for (const record of page) {
          const child = fromRecord({ ...record, payload: null, result: null })
          for (const field of ["payload", "result"] as const) {
            const json = record[field] ?? "null"
            if (json.length > SHORT_TEXT) parsed += json.length
            if (json.length <= SHORT_TEXT || parsed <= PARSED_TEXT) Object.assign(child, { [field]: JSON.parse(json) })
            else parseOnRead(child, field, encoder.encode(json), last[field])
          }
          children.push(child)
        }
      }),
    )
    return children
  })
