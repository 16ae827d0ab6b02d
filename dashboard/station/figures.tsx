import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { get, path, post, unlessMissing } from '../api/client.js';
import type { Station, WorkOrder, YieldReport } from '../api/types.js';
import { attempt } from '../state/notice.js';
import { may } from '../state/session.js';
import { count, percent, startOfDay } from '../text/format.js';
import { t } from '../text/language.js';
import { Figure } from '../ui/display.js';
import { useLoad } from '../ui/use-load.js';

const REFRESH_MS = 5000;
const HOUR_MS = 3_600_000;

async function readFigures({ name, setup }: Station): Promise<[YieldReport, YieldReport, WorkOrder | null]> {
  const since = (from: Date): Promise<YieldReport> => get('/yield', { station: name, from: from.toISOString() });
  return Promise.all([
    since(startOfDay()),
    since(new Date(Date.now() - HOUR_MS)),
    setup.workOrder ? unlessMissing(get<WorkOrder>(path`/work-orders/${setup.workOrder}`)) : null,
  ]);
}

export function Figures({ station }: { station: Station }): JSX.Element {
  const { value, reload } = useLoad(() => readFigures(station), [station.setup.workOrder], REFRESH_MS);
  useEffect(reload, [station.slots.some(({ state }) => state === 'busy')]);
  const [today, lastHour, order] = value ?? [];
  const isPaused = order?.state === 'paused';
  const togglePause = (): Promise<void> =>
    attempt(() => post(path`/work-orders/${order!.name}/${isPaused ? 'resume' : 'pause'}`).then(reload));
  return (
    <div class="figures">
      {order && order.state !== 'closed' && may('operator') && (
        <button onClick={() => void togglePause()}>{t(isPaused ? 'Resume' : 'Pause')}</button>
      )}
      {order ? (
        <Figure label={order.state === 'open' ? t('Good units') : t(order.state)}>
          {count(order.good)} <small>/ {count(order.quantity)}</small>
        </Figure>
      ) : (
        <Figure label={t('Good today')}>{count(today?.finalPass)}</Figure>
      )}
      <Figure label={t('First pass today')}>{percent(today?.firstPassYield)}</Figure>
      <Figure label={t('Units an hour')}>{count(lastHour?.finalPass)}</Figure>
    </div>
  );
}
