import { signal } from '@preact/signals';
import type { JSX } from 'preact';
import { get } from '../api/client.js';
import type { CycleTimes, YieldReport } from '../api/types.js';
import { stations } from '../state/live.js';
import { count, percent, seconds, TIME_ZONE } from '../text/format.js';
import { t } from '../text/language.js';
import { Card, Figure } from '../ui/display.js';
import { ProblemNote } from '../ui/problem.js';
import { useLoad } from '../ui/use-load.js';
import { FilterBar, queryOf, type Filters } from './filters.js';
import { failedJobs, HeatMap } from './heat-map.js';
import { Pareto, PhaseTimes, YieldOverTime } from './plots.js';

const REFRESH_MS = 15_000;
const LONGEST_HOURLY_MS = 3 * 86_400_000;

/** Kept while the engineer looks at other pages. */
const filters = signal<Filters>({ period: 'Last 8 hours', from: '', to: '', named: {} });

function readReports(): Promise<[YieldReport, CycleTimes]> {
  const query = queryOf(filters.value);
  const spanMs = (query.to ? Date.parse(query.to) : Date.now()) - (query.from ? Date.parse(query.from) : 0);
  return Promise.all([
    get<YieldReport>('/yield', { ...query, by: spanMs > LONGEST_HOURLY_MS ? 'day' : 'hour', timeZone: TIME_ZONE }),
    get<CycleTimes>('/cycle-times', query),
  ]);
}

export function YieldPage(): JSX.Element {
  const { value, problem } = useLoad(readReports, [filters.value], REFRESH_MS);
  return (
    <main class="page">
      <FilterBar filters={filters.value} onChange={(changed) => (filters.value = changed)} />
      <ProblemNote problem={problem} />
      {value && <Reports report={value[0]} times={value[1]} />}
    </main>
  );
}

function Reports({ report, times }: { report: YieldReport; times: CycleTimes }): JSX.Element {
  if (!report.groups?.length) return <p class="empty">{t('No boards match these filters.')}</p>;
  const chosen = filters.value.named.station;
  return (
    <>
      <div class="card figures">
        <Figure label={t('Units')}>{count(report.units)}</Figure>
        <Figure label={t('First-pass yield')}>{percent(report.firstPassYield)}</Figure>
        <Figure label={t('Final yield')}>{percent(report.finalYield)}</Figure>
        <Figure label={t('Failed jobs')}>{count(failedJobs(report))}</Figure>
        <Figure label={t('Unidentified failures')}>{count(report.unidentifiedFailures)}</Figure>
        <Figure label={t('Mean cycle')}>{seconds(times.meanMs)}</Figure>
      </div>
      <div class="pair">
        <Card title={t('Yield over time ({zone})', { zone: TIME_ZONE })}>
          <YieldOverTime groups={report.groups} />
        </Card>
        <Card title={t('Failures by cause')}>
          {report.failures.length > 0 ? (
            <Pareto failures={report.failures} />
          ) : (
            <p class="empty">{t('No failures.')}</p>
          )}
        </Card>
        <Card title={t('Failed jobs and first-pass yield by slot')}>
          {stations.value
            .filter(({ name }) => !chosen || name === chosen)
            .map((station) => (
              <HeatMap key={station.name} station={station} filters={filters.value} everyMs={REFRESH_MS} />
            ))}
        </Card>
        <Card title={t('Cycle time by phase')}>
          {times.jobs > 0 ? <PhaseTimes phases={times.phases} /> : <p class="empty">{t('Nothing here yet.')}</p>}
        </Card>
      </div>
    </>
  );
}
