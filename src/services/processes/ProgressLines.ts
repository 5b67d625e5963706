const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`
const REPORT = new RegExp(String.raw`^jobscope:progress +${NUMBER}(?:(%)|/${NUMBER})?(?: +(.*?))?\r?$`)
/** Even if each character is escaped, a line this long fits in a progress detail. */
const LONGEST = 600

/**
 * Finds lines such as `jobscope:progress 3/10 Copying` in text that arrives in pieces. The amount is a fraction, a
 * percentage or a count out of a total, and what follows it is the detail.
 */
export const progressReader = (report: (fraction: number, detail?: string) => void): ((text: string) => void) => {
  let rest = ""
  return (text) => {
    const lines = (rest + text).split("\n")
    rest = (lines.pop() as string).slice(0, LONGEST)
    for (const line of lines) {
      const [, amount, percent, total = 1, detail] = REPORT.exec(line.slice(0, LONGEST)) ?? []
      if (amount !== undefined) report(Number(amount) / (percent ? 100 : Number(total)), detail || undefined)
    }
  }
}
