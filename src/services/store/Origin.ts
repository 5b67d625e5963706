// What a job takes with it from whoever added it. A store keeps all of it as one text, in `trace`, so that a job with
// none of it pays for no further column. The parts come in this order, and each may be absent:
//   FROM_STORE, a W3C `traceparent`, and the JSON of its `meta`.

/** Marks a job that one of the store's own topics added. */
export const FROM_STORE = "!"

export const make = (traceparent: string | null, meta: string | null): string | null =>
  meta === null ? traceparent : (traceparent ?? "") + meta

/** The JSON of the job's `meta`. */
export const metaOf = (origin: string | null): string | null => {
  const start = origin?.indexOf("{") ?? -1
  return start < 0 ? null : (origin as string).slice(start)
}

export const traceparentOf = (origin: string | null): string | null => origin?.match(/^!?(00-[\da-f-]+)/)?.[1] ?? null
