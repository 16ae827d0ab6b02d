import type { JSX } from 'preact';
import { apiUrl, get, path } from '../api/client.js';
import type { WorkOrder, YieldReport } from '../api/types.js';
import { startOfDay } from '../text/format.js';
import { t } from '../text/language.js';
import { DocumentLink } from '../ui/document-link.js';
import { Choice, TextField } from '../ui/form.js';
import { useLoad } from '../ui/use-load.js';

const HOUR_MS = 3_600_000;

const PERIODS = {
  'Last 8 hours': (): Date => new Date(Date.now() - 8 * HOUR_MS),
  Today: (): Date => startOfDay(),
  'Last 7 days': (): Date => startOfDay(6),
  'Last 30 days': (): Date => startOfDay(29),
};

const NAMED = { recipe: 'Recipe', workOrder: 'Work order', station: 'Station', operator: 'Operator' } as const;
type NamedFilter = keyof typeof NAMED;

export interface Filters {
  period: keyof typeof PERIODS | 'Other period';
  /** Local times, for the other period. */
  from: string;
  to: string;
  named: Partial<Record<NamedFilter, string>>;
}

export type JobQuery = Partial<Record<NamedFilter | 'from' | 'to', string>>;

function periodOf({ period, from, to }: Filters): JobQuery {
  if (period !== 'Other period') return { from: PERIODS[period]().toISOString() };
  // An empty or half-typed time leaves that end open.
  return { from: new Date(from).toJSON() ?? undefined, to: new Date(to).toJSON() ?? undefined };
}

export function queryOf(filters: Filters): JobQuery {
  return { ...filters.named, ...periodOf(filters) };
}

interface Props {
  filters: Filters;
  onChange: (filters: Filters) => void;
}

function NamedChoice({ by, filters, onChange }: Props & { by: NamedFilter }): JSX.Element {
  const { period, from, to, named } = filters;
  const { value } = useLoad(() => get<YieldReport>('/yield', { ...periodOf(filters), by }), [period, from, to]);
  return (
    <Choice
      label={t(NAMED[by])}
      value={named[by] ?? ''}
      options={[['', t('All')], ...(value?.groups ?? []).flatMap(({ key }) => key ?? [])]}
      onChange={(name) => onChange({ ...filters, named: { ...named, [by]: name } })}
    />
  );
}

/** An MES may put any label on a run. Only a work order that was made here has a report. */
function ReportLink({ workOrder }: { workOrder: string }): JSX.Element | null {
  const route = path`/work-orders/${workOrder}`;
  const { value } = useLoad(() => get<WorkOrder>(route), [workOrder]);
  if (value?.name !== workOrder) return null;
  return <DocumentLink href={apiUrl(`${route}/report`)}>{t('Report')}</DocumentLink>;
}

export function FilterBar({ filters, onChange }: Props): JSX.Element {
  const periods = [...Object.keys(PERIODS), 'Other period'] as Filters['period'][];
  return (
    <div class="fields">
      <Choice
        label={t('Period')}
        value={filters.period}
        options={periods.map((period) => [period, t(period)])}
        onChange={(period) => onChange({ ...filters, period: period as Filters['period'] })}
      />
      {filters.period === 'Other period' && (
        <>
          <TextField
            label={t('From')}
            type="datetime-local"
            value={filters.from}
            onInput={(from) => onChange({ ...filters, from })}
          />
          <TextField
            label={t('To')}
            type="datetime-local"
            value={filters.to}
            onInput={(to) => onChange({ ...filters, to })}
          />
        </>
      )}
      {(Object.keys(NAMED) as NamedFilter[]).map((by) => (
        <NamedChoice key={by} by={by} filters={filters} onChange={onChange} />
      ))}
      <DocumentLink href={apiUrl('/jobs.csv', queryOf(filters))}>{t('Export CSV')}</DocumentLink>
      <DocumentLink href={apiUrl('/jobs.xlsx', queryOf(filters))}>{t('Export Excel')}</DocumentLink>
      {filters.named.workOrder && <ReportLink workOrder={filters.named.workOrder} />}
    </div>
  );
}
