// The Effect API's types, as a user of the built package sees them. `npm run check` compiles this; nothing runs it.
import { Context, Effect, Either, Layer, Schema, type Scope } from "effect"
import {
  type Added,
  type Busy,
  CommandJob,
  type Engine,
  type InvalidOption,
  type InvalidPayload,
  Job,
  type JobCancelled,
  type JobFailed,
  type JobNotFound,
  Jobs,
  type LimitExceeded,
  Poller,
  Pool,
  type Processes,
  Schedules,
  type StoreError,
  Worker,
} from "jobscope"
import { SqliteStore } from "jobscope/sqlite"
import { expectTypeOf } from "vitest"

class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}
class Bank extends Context.Tag("Bank")<Bank, { readonly pay: (cents: number) => Effect.Effect<string, Declined> }>() {}

const Charge = Job.make("charge", {
  payload: Schema.Struct({ cents: Schema.Number, due: Schema.Date }),
  result: Schema.String,
  error: Declined,
  key: ({ cents }) => cents,
})
const payload = { cents: 1, due: new Date() }
const pay = ({ cents }: { readonly cents: number }) => Effect.flatMap(Bank, (bank) => bank.pay(cents))

// Definitions
// @ts-expect-error The key is made from the payload's own fields.
Job.make("a", { payload: Schema.Struct({ n: Schema.Number }), key: ({ user }) => user })
// @ts-expect-error There is no such option.
Job.make("a", { atempts: 3 })
// @ts-expect-error There is no such policy.
Job.make("a", { whenBusy: "wait" })

// Adding takes the decoded payload, and names every error.
expectTypeOf(Jobs.add(Charge, payload)).toEqualTypeOf<
  Effect.Effect<Added, InvalidOption | InvalidPayload | LimitExceeded | Busy | StoreError, Engine>
>()
// @ts-expect-error A field is missing.
Jobs.add(Charge, { cents: 1 })
// @ts-expect-error The date is in its stored form.
Jobs.add(Charge, { cents: 1, due: "2030-01-01" })
// @ts-expect-error One of the payloads is wrong.
Jobs.addMany(Charge, [payload, { cents: "1", due: new Date() }])

// A result has the type's own error.
expectTypeOf(Jobs.result(Charge, "1")).toEqualTypeOf<
  Effect.Effect<string, Declined | JobFailed | JobCancelled | JobNotFound | StoreError, Engine>
>()

// A worker needs what its handler needs, except the attempt's scope.
const worker = Worker.layer(Charge, (payload, job) => {
  expectTypeOf(payload).toEqualTypeOf<{ readonly cents: number; readonly due: Date }>()
  // @ts-expect-error A child's payload is checked too.
  job.spawn(Charge, {})
  const tidy = Effect.addFinalizer(() => Effect.void)
  return Effect.zipRight(tidy, pay(payload))
})
expectTypeOf(worker).toEqualTypeOf<Layer.Layer<never, InvalidOption | StoreError, Engine | Bank>>()
// @ts-expect-error Nothing provides the bank.
Effect.runPromise(Layer.launch(Layer.provide(worker, SqliteStore.layer({ path: ":memory:" }))))
// @ts-expect-error The result must be a string.
Worker.layer(Charge, () => Effect.succeed(1))
// @ts-expect-error A handler returns an Effect.
Worker.layer(Charge, async () => "paid")

const command = Worker.layer(Job.make("command"), CommandJob.make({ command: ["date"] }).handler)
expectTypeOf<Layer.Layer.Context<typeof command>>().toEqualTypeOf<Engine | Processes.Processes>()

// A batch handler takes a list, and answers for each item.
const Index = Job.make("index", { payload: Schema.String, result: Schema.Number, batch: { size: 10 } })
Worker.layer(Index, (texts) => Effect.succeed(texts.map((text) => Either.right(text.length))))
// @ts-expect-error It is not given one payload.
Worker.layer(Index, (text: string) => Effect.succeed(text.length))

// Schedules
expectTypeOf<Effect.Effect.Context<ReturnType<typeof Schedules.make>>>().toEqualTypeOf<Engine | Scope.Scope>()
Schedules.layer(Charge, { cron: "@daily", payload })
// @ts-expect-error The payload is the type's.
Schedules.layer(Charge, { cron: "@daily", payload: "all" })

// Pools and pollers keep their handler's errors and needs.
const pool = Pool.make(pay)
expectTypeOf<Effect.Effect.Context<typeof pool>>().toEqualTypeOf<Bank | Scope.Scope>()
Effect.map(pool, ({ run }) => {
  expectTypeOf(run({ cents: 1 })).toEqualTypeOf<Effect.Effect<string, Declined | Pool.PoolError>>()
  // @ts-expect-error The input is the handler's.
  run(1)
})
// @ts-expect-error A pool cannot outlive a scope.
Effect.runPromise(Pool.make((n: number) => Effect.succeed(n)))
expectTypeOf(Poller.make(pay(payload), { every: "1s" })).toEqualTypeOf<
  Effect.Effect<Poller.Poller<Declined>, InvalidOption, Bank | Scope.Scope>
>()
