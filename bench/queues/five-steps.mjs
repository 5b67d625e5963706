/** The work of a job in the scenarios on durable steps: five steps that do nothing, one after another. */
export const stepNames = ["one", "two", "three", "four", "five"]

/** Counts rows over a connection of its own, so that a peer's pool is not disturbed. */
export async function counter(connectionString) {
  const { default: pg } = await import("pg")
  const client = new pg.Client(connectionString)
  await client.connect()
  return {
    count: async (from) => Number((await client.query(`SELECT count(*) FROM ${from}`)).rows[0].count),
    close: () => client.end(),
  }
}
