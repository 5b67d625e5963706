import * as Effect from "effect/Effect"
import { describe, expect, it } from "vitest"
import { Engine, Worker } from "../../src/index.js"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import * as Declarations from "../../src/services/config/Declarations.js"
import { openQueue, sharedStores } from "../support/queues.js"

const subscriber = (name) => defineJob(name, { topics: ["alert"] })

describe.each(sharedStores)("on $name", ({ location }) => {
  it("a type goes with the last config that lists it, unless a program has declared it", async () => {
    const store = await location()
    const [service, app] = [await openQueue(store), await openQueue(store)]
    const serve = (source, ...names) =>
      handleOf(service).run(
        Effect.gen(function* () {
          const types = names.map(subscriber)
          const engine = yield* Declarations.declare(source, types)
          for (const type of types)
            yield* Effect.provideService(
              Worker.make(type, () => Effect.void),
              Engine,
              engine,
            )
          return (yield* Declarations.withdraw(source, types)).map(({ type }) => type)
        }).pipe(Effect.scoped),
      )
    const reached = async () => (await app.publish("alert", {}, { delay: "1h" })).map(({ type }) => type)

    await app.declare(subscriber("app-first"))
    await serve("one", "app-first", "app-last", "both", "own")
    await serve("two", "both")
    await app.declare(subscriber("app-last"))
    expect(await reached()).toEqual(["app-first", "app-last", "both", "own"])

    expect([await serve("one"), await reached()]).toEqual([["own"], ["app-first", "app-last", "both"]])
    expect([await serve("two"), await reached()]).toEqual([["both"], ["app-first", "app-last"]])
    await expect(app.add("own")).rejects.toMatchObject({ _tag: "UnknownType" })
    expect((await app.counts("own")).scheduled).toBe(1)
    expect([await serve("one", "own"), await reached()]).toEqual([[], ["app-first", "app-last", "own"]])
  })
})
