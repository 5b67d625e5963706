// Polls a work list on a fixed tick: each tick writes the results as one batch, then fetches the buffer's free room.
// Ctrl-C drains and flushes. While the report cannot be written, results are kept and nothing more is fetched.
//   node examples/polling-pool.mjs [FOLDER] [REPORT]
import { createHash } from "node:crypto"
import { appendFile, readdir, readFile } from "node:fs/promises"
import { join } from "node:path"
import { runMain } from "@effect/platform-node/NodeRuntime"
import * as Effect from "effect/Effect"
import { PollingPool } from "jobscope"

const [folder = "examples", report] = process.argv.slice(2)
const todo = (await readdir(folder, { withFileTypes: true })).filter((file) => file.isFile()).map(({ name }) => name)
const write = async (text) => (report === undefined ? process.stdout.write(text) : appendFile(report, text))

const checksum = (name) =>
  Effect.tryPromise(async () =>
    createHash("sha256")
      .update(await readFile(join(folder, name)))
      .digest("hex"),
  )

const program = Effect.gen(function* () {
  const allFetched = yield* Effect.makeLatch()
  yield* PollingPool.make(checksum, {
    every: "50ms",
    concurrency: 2,
    buffer: 8,
    fetch: (room) =>
      Effect.sync(() => {
        const names = todo.splice(0, room)
        console.log(`fetched ${names.length}, with room for ${room}`)
        if (todo.length === 0) allFetched.unsafeOpen()
        return names
      }),
    flush: (outcomes) =>
      Effect.tryPromise(async () => {
        await write(outcomes.map(({ input, state, result }) => `${result ?? state}  ${input}\n`).join(""))
        console.log(`flushed ${outcomes.length}`)
      }),
  })
  yield* allFetched.await
})

runMain(Effect.scoped(program))
