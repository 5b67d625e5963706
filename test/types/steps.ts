// The types of durable steps in both APIs. `npm run check` compiles this; nothing runs it.
import { Context, Effect, type Layer, Schema } from "effect"
import { type Engine, type InvalidStep, Job, type StepFailed, Worker } from "jobscope"
import { defineJob, open } from "jobscope/promise"
import { expectTypeOf } from "vitest"

const jobs = await open(":memory:")
const label = defineJob<{ id: number }, string>("label")

await jobs.work(defineJob("flow"), async (_, job) => {
  const stored = await job.step("a", async () => ({ at: new Date(), list: [1] }), {
    undo: (result) => expectTypeOf(result.at).toEqualTypeOf<string>(),
  })
  expectTypeOf(stored).toEqualTypeOf<{ at: string; list: Array<number> }>()
  expectTypeOf(
    await job.step("b", () => new Date(), { result: Schema.standardSchemaV1(Schema.Date) }),
  ).toEqualTypeOf<Date>()
  expectTypeOf(await job.call("c", label, { id: 1 })).toEqualTypeOf<string>()
  // @ts-expect-error The payload is the type's.
  await job.call("d", label, { id: "1" })
  const waited = await job.waitFor("e", { schema: Schema.standardSchemaV1(Schema.Number) })
  // @ts-expect-error It may have timed out.
  waited.value
  if (!waited.timedOut) expectTypeOf(waited.value).toEqualTypeOf<number>()
})

class Bank extends Context.Tag("Bank")<Bank, { readonly at: Date }>() {}
class Mail extends Context.Tag("Mail")<Mail, string>() {}
class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}
declare const pay: Effect.Effect<Date, Declined, Bank>

const layer = Worker.layer(Job.make("flow"), (_, job) => {
  expectTypeOf(job.step("a", pay)).toEqualTypeOf<Effect.Effect<string, StepFailed | InvalidStep, Bank>>()
  const typed = job.step("b", pay, {
    result: Schema.Date,
    error: Declined,
    undo: (at) => Effect.as(Mail, at.getTime()),
  })
  expectTypeOf(typed).toEqualTypeOf<Effect.Effect<Date, Declined | StepFailed | InvalidStep, Bank | Mail>>()
  // @ts-expect-error The result does not fit the schema.
  job.step("c", pay, { result: Schema.Number })
  return typed
})
expectTypeOf<Layer.Layer.Context<typeof layer>>().toEqualTypeOf<Engine | Bank | Mail>()
