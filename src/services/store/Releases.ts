/** The version in package.json. It is written out because an application's bundler may leave that file behind. */
export const RELEASE = "0.2.0"

/**
 * The oldest release, and its format, that may use a store which this release has upgraded. A migration that only adds
 * what older code can ignore leaves it alone. Any other raises it, and so needs every older process to stop.
 */
export const OLDEST = { format: 2, release: "0.2.0" } as const

/** Orders two versions. A prerelease comes before its release. */
export const compareReleases = (left: string, right: string): number => {
  const key = (release: string): string => (release.includes("-") ? release : `${release}-zzz`)
  return key(left).localeCompare(key(right), "en", { numeric: true })
}
