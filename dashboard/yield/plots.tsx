import type { JSX } from 'preact';
import { PHASES } from '../../core/phases.js';
import type { CycleTimes, YieldFigures, YieldReport } from '../api/types.js';
import { causeOf } from '../text/advice.js';
import { localTime, percent, seconds } from '../text/format.js';
import { t } from '../text/language.js';
import { Plot } from './chart.js';

const COLOURS = { blue: '#1f5fd0', green: '#0b7a3e', red: '#c62828', grey: '#dbe2ec', ink: '#17202c' };
const NO_GRID = { grid: { display: false } };
const PERCENT_TICKS = { callback: (value: string | number): string => `${value}%`, precision: 0, maxTicksLimit: 6 };
const MOST_PERIODS = 1000;

function line(label: string, data: (number | null)[], colour: string): { type: 'line'; data: (number | null)[] } {
  const style = { label, borderColor: colour, backgroundColor: colour, borderWidth: 2, yAxisID: 'share', clip: false };
  return { type: 'line', data: data.map((share) => share && Math.round(share * 1000) / 10), ...style };
}

/** Every hour or day from the first key to the last, so that a stoppage shows as a gap. */
function periodsOver(keys: string[]): string[] {
  const [first = '', last = ''] = [keys[0], keys.at(-1)];
  const isHourly = first.includes('T');
  const all = new Set(keys);
  const time = new Date(isHourly ? first : `${first}T12:00`);
  while (all.size < MOST_PERIODS) {
    time.setTime(time.getTime() + (isHourly ? 1 : 24) * 3_600_000);
    const key = isHourly ? `${localTime(time).slice(0, 13).replace(' ', 'T')}:00` : localTime(time).slice(0, 10);
    if (key >= last) break;
    all.add(key);
  }
  return [...all].sort();
}

export function YieldOverTime({ groups }: { groups: NonNullable<YieldReport['groups']> }): JSX.Element {
  const byKey = new Map(groups.map((group) => [group.key!, group]));
  const keys = periodsOver([...byKey.keys()].sort());
  const isOneDay = keys[0]!.length > 10 && keys[0]!.slice(0, 10) === keys.at(-1)!.slice(0, 10);
  const series = (figure: 'firstPassYield' | 'finalYield' | 'units'): (number | null)[] =>
    keys.map((key) => byKey.get(key)?.[figure] ?? null);
  return (
    <Plot
      summary={groups.map(({ key, firstPassYield }) => `${key}: ${percent(firstPassYield)}`).join(', ')}
      data={{
        labels: keys.map((key) => key.slice(isOneDay ? 11 : 5).replace('T', ' ')),
        datasets: [
          { ...line(t('First-pass yield'), series('firstPassYield'), COLOURS.blue), pointRadius: 4 },
          {
            ...line(t('Final yield'), series('finalYield'), COLOURS.green),
            borderDash: [6, 4],
            pointStyle: 'triangle',
            pointRadius: 5,
          },
          {
            label: t('Units'),
            data: series('units'),
            backgroundColor: COLOURS.grey,
            yAxisID: 'units',
            pointStyle: 'rect',
          },
        ],
      }}
      options={{
        interaction: { mode: 'index', intersect: false },
        scales: {
          x: { ...NO_GRID, ticks: { maxRotation: 0, autoSkipPadding: 16 } },
          share: { position: 'left', max: 100, suggestedMin: 90, beginAtZero: false, ticks: PERCENT_TICKS },
          units: { position: 'right', ...NO_GRID, grace: '100%', ticks: { precision: 0 } },
        },
      }}
    />
  );
}

export function Pareto({ failures }: Pick<YieldFigures, 'failures'>): JSX.Element {
  let sum = 0;
  const cumulative = failures.map(({ share }) => (sum += share));
  return (
    <Plot
      summary={failures.map(({ code, count }) => `${causeOf(code)}: ${count}`).join(', ')}
      data={{
        labels: failures.map(({ code }) => [causeOf(code), code]),
        datasets: [
          line(t('Running share'), cumulative, COLOURS.ink),
          {
            label: t('Failed jobs'),
            data: failures.map(({ count }) => count),
            backgroundColor: COLOURS.red,
            pointStyle: 'rect',
          },
        ],
      }}
      options={{
        scales: {
          x: NO_GRID,
          y: { max: failures.reduce((total, { count }) => total + count, 0), ticks: { precision: 0 } },
          share: { position: 'right', min: 0, max: 100, ...NO_GRID, ticks: PERCENT_TICKS },
        },
      }}
    />
  );
}

export function PhaseTimes({ phases }: Pick<CycleTimes, 'phases'>): JSX.Element {
  const timed = PHASES.filter((phase) => phases[phase] !== undefined);
  return (
    <Plot
      summary={timed.map((phase) => `${t(phase)}: ${seconds(phases[phase])}`).join(', ')}
      data={{
        labels: timed.map((phase) => `${t(phase)}  ${seconds(phases[phase])}`),
        datasets: [{ data: timed.map((phase) => phases[phase]!), backgroundColor: COLOURS.blue }],
      }}
      options={{
        indexAxis: 'y',
        plugins: { legend: { display: false } },
        scales: { x: { ticks: { maxTicksLimit: 6, callback: (value) => seconds(Number(value)) } }, y: NO_GRID },
      }}
    />
  );
}
