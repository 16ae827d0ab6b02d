import { yieldFigures, type YieldGrouping, type YieldReport, type YieldTally } from '../core/yield.js';
import { Prisma } from './generated/client.js';
import { jobCondition, type JobFilter } from './jobs.js';
import type { Records } from './records.js';

const PERIODS = { hour: 'YYYY-MM-DD"T"HH24":00"', day: 'YYYY-MM-DD', month: 'YYYY-MM' };

function groupKey(by: YieldGrouping | undefined, timeZone: string): Prisma.Sql {
  if (by === undefined) return Prisma.sql`NULL::text`;
  if (by === 'hour' || by === 'day' || by === 'month')
    return Prisma.sql`to_char(j."finishedAt" AT TIME ZONE ${timeZone}, ${PERIODS[by]})`;
  return Prisma.raw(`j."${by === 'recipe' ? 'recipeName' : by}"`);
}

/** A unit is credited, with its final result too, to the window and group of its first attempt ever at the operation. */
export async function yieldReport(
  { prisma }: Records,
  filter: JobFilter,
  by?: YieldGrouping,
  timeZone = 'UTC',
): Promise<YieldReport> {
  const tallies = await prisma.$queryRaw<(YieldTally & { key: string | null })[]>`
    SELECT ${groupKey(by, timeZone)} AS key, j."errorCode", count(*)::int AS jobs,
      (count(*) FILTER (WHERE j."unitId" IS NULL))::int AS unidentified,
      (count(*) FILTER (WHERE j.attempt = 1))::int AS "firstAttempts",
      (count(*) FILTER (WHERE j.attempt = 1 AND coalesce(latest.state, j.state) = 'passed'))::int AS "passedInTheEnd"
    FROM jobs j LEFT JOIN (
      SELECT DISTINCT ON ("unitId", operation) "unitId", operation, state FROM jobs
      WHERE attempt > 1 AND state IN ('passed', 'failed') ORDER BY "unitId", operation, attempt DESC
    ) latest ON latest."unitId" = j."unitId" AND latest.operation = j.operation
    WHERE j.state IN ('passed', 'failed') AND ${jobCondition(filter)}
    GROUP BY 1, 2`;
  if (by === undefined) return yieldFigures(tallies);

  const byKey = new Map<string | null, YieldTally[]>();
  for (const tally of tallies) byKey.set(tally.key, [...(byKey.get(tally.key) ?? []), tally]);
  const groups = [...byKey].map(([key, own]) => ({ key, ...yieldFigures(own) }));
  return {
    ...yieldFigures(tallies),
    groups: groups.sort((a, b) => (a.key ?? '').localeCompare(b.key ?? '', 'en', { numeric: true })),
  };
}
