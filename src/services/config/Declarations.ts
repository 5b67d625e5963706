import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Catalog } from "../catalog/Catalog.js"
import { type AnyJobType, definitionOf } from "../catalog/JobType.js"
import type { StoreError } from "../Errors.js"
import { Engine, type EngineService, part } from "../engine/Engine.js"
import type { Declaration, TypeRecord } from "../store/Records.js"
import { JobReader, JobStore } from "../store/Store.js"

// A declaration names the configs that list its type, so that the last one to drop the type can withdraw it. One that
// names no config may come from a program, and is never withdrawn: a subscriber whose worker is down must lose no job.

/** Hosts whose names change with each start would add to the list for ever. Past this, the type is never withdrawn. */
const MOST_SOURCES = 100

const sourcesWith = (source: string, stored: Declaration | null | undefined): Declaration["sources"] => {
  if (stored === null || stored === undefined) return [source]
  if (stored.sources === undefined || stored.sources.includes(source)) return stored.sources
  return stored.sources.length < MOST_SOURCES ? [...stored.sources, source] : undefined
}

const byType = (records: ReadonlyArray<TypeRecord>): Map<string, Declaration | null> =>
  new Map(records.map(({ type, declaration }) => [type, declaration]))

/**
 * Declares `types` for the config `source`, concurrently so that they share a commit. Start their workers on the
 * engine that this returns. On any other they would declare the types again, with no config named.
 */
export const declare = (
  source: string,
  types: ReadonlyArray<AnyJobType>,
): Effect.Effect<EngineService, StoreError, Engine> =>
  Effect.gen(function* () {
    const engine = yield* Engine
    const catalog = yield* part(Catalog)
    const stored = byType(yield* (yield* part(JobReader)).types)
    const one = (type: AnyJobType) => {
      const definition = definitionOf(type)
      const sources = sourcesWith(source, stored.get(type.name))
      return catalog.declare({ ...definition, declaration: { ...definition.declaration, sources } })
    }
    yield* Effect.forEach(types, one, { concurrency: 100, discard: true })
    return { ...engine, parts: Context.add(engine.parts, Catalog, { ...catalog, declare: () => Effect.void }) }
  })

/** Takes `source` off the types that it no longer lists. Answers with those that nothing declares any more. */
export const withdraw = (
  source: string,
  kept: ReadonlyArray<AnyJobType>,
): Effect.Effect<ReadonlyArray<TypeRecord>, StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* part(JobStore)
    const catalog = yield* part(Catalog)
    const names = new Set(kept.map(({ name }) => name))
    const withdrawn: Array<TypeRecord> = []
    for (const record of yield* (yield* part(JobReader)).types) {
      const { type, declaration } = record
      if (names.has(type)) continue
      if (declaration?.sources?.includes(source)) {
        const sources = declaration.sources.filter((other) => other !== source)
        yield* sources.length > 0 ? store.declare({ ...declaration, sources }) : store.undeclare(type)
        if (sources.length === 0) withdrawn.push(record)
      }
      catalog.forget(type)
    }
    return withdrawn
  })
