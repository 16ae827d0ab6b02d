import type { Job } from '../../core/job.js';
import type { YieldFigures, YieldReport } from '../../core/yield.js';
import { table } from './output.js';

type JobResult = Pick<
  Job,
  'slot' | 'state' | 'uid' | 'serial' | 'crc32' | 'startedAt' | 'finishedAt' | 'error' | 'warnings'
>;

function seconds({ startedAt, finishedAt }: JobResult): string | null {
  return startedAt && finishedAt ? `${((Date.parse(finishedAt) - Date.parse(startedAt)) / 1000).toFixed(1)} s` : null;
}

export function describeJobs(jobs: readonly JobResult[]): string {
  const rows = jobs.map((job) => [
    job.slot,
    job.state === 'passed' ? 'PASS' : job.state.toUpperCase(),
    job.serial,
    job.uid,
    job.crc32,
    seconds(job),
    job.error?.code ?? '',
  ]);
  const notes = jobs.flatMap(({ slot, error, warnings }) =>
    [...(error ? [`${error.message} ${error.hint}`] : []), ...warnings].map((note) => `${slot}: ${note}`),
  );
  const passed = jobs.filter(({ state }) => state === 'passed').length;
  return [
    table(['Slot', 'Result', 'Serial', 'UID', 'CRC-32', 'Time', 'Error'], rows),
    notes.join('\n'),
    `${passed} of ${jobs.length} passed.`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

function percent(fraction: number | null): string {
  return fraction === null ? 'none yet' : `${(fraction * 100).toFixed(1)}%`;
}

export function describeYield(report: YieldReport): string {
  const summary = [
    `First-pass yield: ${percent(report.firstPassYield)} (${report.firstPass} of ${report.units} units)`,
    `Final yield:      ${percent(report.finalYield)} (${report.finalPass} of ${report.units} units)`,
    ...(report.unidentifiedFailures > 0
      ? [`Besides these, ${report.unidentifiedFailures} failed before they could be identified.`]
      : []),
  ];
  const groupRow = (group: YieldFigures & { key: string | null }): (string | number | null)[] => [
    group.key,
    group.units,
    percent(group.firstPassYield),
    percent(group.finalYield),
    group.unidentifiedFailures,
    group.failures[0]?.code ?? null,
  ];
  return [
    summary.join('\n'),
    report.failures.length > 0 &&
      table(
        ['Failure', 'Jobs', 'Share'],
        report.failures.map(({ code, count, share }) => [code, count, percent(share)]),
      ),
    report.groups &&
      table(
        ['Group', 'Units', 'First pass', 'Final', 'Unidentified', 'Commonest failure'],
        report.groups.map(groupRow),
      ),
  ]
    .filter(Boolean)
    .join('\n\n');
}
