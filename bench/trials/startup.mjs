// The time that a fresh process takes to import a package.
import { expectCount } from "../harness/checks.mjs"
import { now } from "../harness/numbers.mjs"

export async function load({ specifier, name }) {
  const startedAt = now()
  const exports = await import(specifier)
  const time = now() - startedAt
  expectCount(`exports named ${name}`, name in exports ? 1 : 0, 1)
  return { time }
}
