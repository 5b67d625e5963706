// Types that follow what happens at run time. `npm run check` compiles this; nothing runs it.
import { Effect, Schema, type Stream } from "effect"
import { Job, type Jobs, type StoreOptions, Worker } from "jobscope"
import {
  type AnyJobType,
  defineJob,
  defineJsonJob,
  type JobInfo,
  type JobQueue,
  type JobType,
  open,
} from "jobscope/promise"
import { SqliteStore } from "jobscope/sqlite"
import { openTest } from "jobscope/testing"
import { expectTypeOf } from "vitest"

const jobs = await open(":memory:")
const resize = defineJob<{ width: number }, string>("resize")

// A payload may be left out only if the handler can do without it.
// @ts-expect-error The handler needs a width.
await jobs.add(resize)
await jobs.add(defineJob<void>("none"))
await jobs.add(defineJob<null>("null"))
await jobs.add(defineJob<never>("never"))
await jobs.add(defineJob<{ full?: boolean }>("optional"))
await jobs.add(defineJob<string | undefined>("maybe"))
await jobs.add("by-name")
await jobs.add("by-name", 1, { key: "k", meta: { tenant: "acme" } })
// @ts-expect-error A type that is at hand makes its own key.
await jobs.add(resize, { width: 1 }, { key: "k" })

// Wrappers compile.
export const addAny = (type: AnyJobType) => jobs.add(type)
export const addTyped = <Payload>(type: JobType<Payload>, payload: Payload) => jobs.add(type, payload)
export const addSame = (...given: Parameters<JobQueue["add"]>) => jobs.add(...given)
export const workSame = (...given: Parameters<JobQueue["work"]>) => jobs.work(...given)
export const addNamed: (type: string, payload: unknown) => Promise<unknown> = jobs.add
export const resultOf: (id: string) => Promise<unknown> = jobs.result
await jobs.add<{ width: number }>(resize, { width: 1 })

// A mistake is reported where it is. Against another overload, it would be reported at the type.
await jobs.add(
  resize,
  { width: 1 },
  // @ts-expect-error There is no such option.
  { dealy: "1s" },
)
await jobs.add(
  resize,
  // @ts-expect-error The field has the wrong type.
  { width: "1" },
)
await jobs.add(
  "by-name",
  null,
  // @ts-expect-error There is no such option.
  { dealy: "1s" },
)
await jobs.work(
  defineJob<string, number>("index", { batch: { size: 10 } }),
  () => [1],
  // @ts-expect-error There is no such option.
  { concurency: 2 },
)
await jobs.work(resize, () => "done", {
  finish: () => "done",
  // @ts-expect-error There is no such option.
  concurency: 2,
})

Worker.make(
  Job.make("rows", { batch: { size: 10 } }),
  () => Effect.succeed([]),
  // @ts-expect-error There is no such option.
  { concurency: 2 },
)

// A result has its type, in the form in which it comes back.
expectTypeOf(await jobs.result(resize, "1")).toEqualTypeOf<string>()
expectTypeOf(await jobs.result<number>("1")).toEqualTypeOf<number>()
expectTypeOf(await jobs.result(defineJob<null, { at: Date }>("dated"), "1")).toEqualTypeOf<{ at: string }>()
expectTypeOf(await jobs.result(Job.make("decoded", { result: Schema.Date }), "1")).toEqualTypeOf<Date>()

const remind = defineJsonJob<{ at: Date }, { sent: Date }>("remind")
await jobs.add(remind, { at: new Date() })
await jobs.work(remind, async (payload, job) => {
  expectTypeOf(payload).toEqualTypeOf<{ at: string }>()
  await job.spawn(remind, payload, { meta: job.meta })
  job.progress(0.5, { page: 3 })
  return { sent: new Date() }
})
expectTypeOf(await jobs.result(remind, "1")).toEqualTypeOf<{ sent: string }>()
await jobs.work(defineJsonJob<Date, number>("dates", { batch: { size: 2 } }), (dates) => dates.map(Date.parse))

// Options that are typed for any store serve both APIs.
const shared: StoreOptions = { lease: "5s" }
await open(":memory:", shared)
SqliteStore.layer({ ...shared, path: "a" })

// Watching, and hooks
for await (const job of jobs.watch("1")) expectTypeOf(job).toEqualTypeOf<JobInfo>()
expectTypeOf<Stream.Stream.Success<ReturnType<typeof Jobs.watch>>>().toEqualTypeOf<JobInfo>()
await openTest({ meta: () => ({ a: 1 }), around: (run) => run(), logger: ({ level }) => level })
SqliteStore.layer({ path: "a", around: (run) => Effect.asVoid(run) })
// @ts-expect-error In Effect, "around" answers with an Effect.
SqliteStore.layer({ path: "a", around: async () => {} })
