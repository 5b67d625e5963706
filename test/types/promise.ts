// The Promise API's types, as a user of the built package sees them. `npm run check` compiles this; nothing runs it.
import { Schema } from "effect"
import { type Added, createPool, defineJob, type JobInfo, type JobQueue, open, type State } from "jobscope/promise"
import { openTest } from "jobscope/testing"
import { expectTypeOf } from "vitest"

const jobs = await open(":memory:")
const resize = defineJob<{ width: number }, string>("resize", { key: ({ width }) => width })

// Definitions
// @ts-expect-error The key is made from the payload's own fields.
defineJob<{ width: number }>("a", { key: ({ height }) => height })
// @ts-expect-error There is no such option.
defineJob("a", { atempts: 3 })
// @ts-expect-error There is no such option.
await open(":memory:", { leese: "5s" })

// Adding
expectTypeOf(await jobs.add(resize, { width: 1 })).toEqualTypeOf<Added>()
await jobs.add("by-name", { anything: true })
await jobs.add(defineJob("no-payload"))
// @ts-expect-error The field has the wrong type.
await jobs.add(resize, { width: "1" })
// @ts-expect-error One of the payloads is wrong.
await jobs.addMany(resize, [{ width: 1 }, {}])
// @ts-expect-error The payload is the type's.
await jobs.schedule(resize, { every: "1h", payload: { height: 1 } })

// A schema that transforms takes its input from the caller, and gives its output to the handler.
const count = defineJob("count", { payload: Schema.standardSchemaV1(Schema.NumberFromString) })
await jobs.add(count, "1")
await jobs.work(count, (payload) => expectTypeOf(payload).toEqualTypeOf<number>())
// @ts-expect-error That is the schema's output.
await jobs.add(count, 1)

// Handlers
await jobs.work(
  resize,
  async (payload, job) => {
    expectTypeOf(payload).toEqualTypeOf<{ width: number }>()
    expectTypeOf(job.resource).toEqualTypeOf<Date>()
    // @ts-expect-error A child's payload is checked too.
    await job.spawn(resize, { width: null })
    return "done"
  },
  { resource: { open: async () => new Date() } },
)
// @ts-expect-error The result must be a string.
await jobs.work(resize, async () => 1)
await jobs.work(resize, () => 1, { finish: (_payload, _children, job) => job.results(resize).join() })

// A batch handler takes a list, and answers for each item.
const index = defineJob<string, number>("index", { batch: { size: 10 } })
await jobs.work(index, (texts) => texts.map((text) => (text === "" ? new Error("empty") : text.length)))
// @ts-expect-error It is not given one payload.
await jobs.work(index, (text: string) => text.length)

// Reading
expectTypeOf(await jobs.get("1")).toEqualTypeOf<JobInfo | undefined>()
expectTypeOf(await jobs.result("1")).toBeUnknown()
expectTypeOf((await jobs.wait("1")).state).toEqualTypeOf<State>()
// @ts-expect-error An id is a string.
await jobs.get(1)
// @ts-expect-error There is no such state.
await jobs.list({ state: "done" })

// Pools
const pool = createPool(async (text: string) => text.length)
expectTypeOf(await pool.run("a")).toEqualTypeOf<number>()
expectTypeOf(await pool.map(["a"])).toEqualTypeOf<Array<number>>()
// @ts-expect-error The input is the handler's.
await pool.run(1)
const batched = createPool((texts: Array<string>) => texts.map((text) => text.length || new RangeError("empty")), {
  batch: { size: 10 },
})
expectTypeOf(await batched.run("a")).toEqualTypeOf<number>()

// The harness can stand in for a queue, but not the other way round.
expectTypeOf(await openTest()).toExtend<JobQueue>()
// @ts-expect-error Only the harness has a clock to move.
await jobs.advance("1h")

// A handler returns what its result schema takes, and readers get what the schema makes of it.
const parsed = defineJob("parsed", { result: Schema.standardSchemaV1(Schema.NumberFromString) })
await jobs.work(parsed, () => "1", {
  finish: (_, __, job) =>
    job
      .results(parsed)
      .map((n) => n.toFixed())
      .join(),
})
// @ts-expect-error A number is the schema's output.
await jobs.work(parsed, () => 1)
