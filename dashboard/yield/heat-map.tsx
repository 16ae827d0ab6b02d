import type { JSX } from 'preact';
import { get } from '../api/client.js';
import type { Station, YieldFigures, YieldReport } from '../api/types.js';
import { columnsOf } from '../station/look.js';
import { causeOf } from '../text/advice.js';
import { percent } from '../text/format.js';
import { t } from '../text/language.js';
import { ProblemNote } from '../ui/problem.js';
import { useLoad } from '../ui/use-load.js';
import { queryOf, type Filters } from './filters.js';

const HEAT_LEVELS = 4;

export function failedJobs(figures: YieldFigures | undefined): number {
  return figures?.failures.reduce((total, { count }) => total + count, 0) ?? 0;
}

interface Props {
  station: Station;
  filters: Filters;
  everyMs: number;
}

/** Shaded by failed jobs rather than by yield, which leaves out the boards that a bad slot never heard from. */
export function HeatMap({ station, filters, everyMs }: Props): JSX.Element {
  const { value, problem } = useLoad(
    () => get<YieldReport>('/yield', { ...queryOf(filters), station: station.name, by: 'slot' }),
    [filters],
    everyMs,
  );
  const groups = value?.groups ?? [];
  const worst = Math.max(HEAT_LEVELS, ...groups.map(failedJobs));
  return (
    <>
      <h3>{station.name}</h3>
      <ProblemNote problem={problem} />
      <div
        class="heat-map"
        data-dense={station.slots.length > 16 || undefined}
        style={{ '--columns': String(columnsOf(station)) }}
      >
        {station.slots.map(({ name }) => {
          const figures = groups.find(({ key }) => key === name);
          const causes = figures?.failures.map(({ code, count }) => `${causeOf(code)}: ${count}`) ?? [];
          return (
            <div
              key={name}
              data-heat={Math.ceil((failedJobs(figures) / worst) * HEAT_LEVELS)}
              title={[`${t('First-pass yield')}: ${percent(figures?.firstPassYield)}`, ...causes].join('\n')}
            >
              <small>{name}</small>
              <b>{failedJobs(figures)}</b>
              <span>{percent(figures?.firstPassYield)}</span>
            </div>
          );
        })}
      </div>
    </>
  );
}
