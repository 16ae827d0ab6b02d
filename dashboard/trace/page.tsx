import type { JSX } from 'preact';
import { get, path, unlessMissing, type Page } from '../api/client.js';
import type { Job, Unit } from '../api/types.js';
import { linkTo, route } from '../state/route.js';
import { useScans } from '../state/scanner.js';
import { causeOf } from '../text/advice.js';
import { localTime, NO_VALUE, recipeName } from '../text/format.js';
import { t } from '../text/language.js';
import { Card, Table } from '../ui/display.js';
import { Field, Form } from '../ui/form.js';
import { ProblemNote } from '../ui/problem.js';
import { useLoad } from '../ui/use-load.js';
import { Verdict } from '../ui/verdict.js';
import { JobCard } from './job-card.js';
import { UnitHistory } from './unit.js';

/** A board that never became a unit is found by the barcode or the id of its jobs. */
async function lookUp(key: string): Promise<Unit | Job[]> {
  const unit = await unlessMissing(get<Unit>(path`/units/${key}`));
  if (unit) return unit;
  const { items } = await get<Page<Job>>('/jobs', { barcode: key, order: 'desc' });
  if (items.length > 0) return items;
  return get<Job>(path`/jobs/${key}`).then(
    (job) => [job],
    () => [],
  );
}

function Result({ subject }: { subject: string }): JSX.Element {
  const { value, problem, reload } = useLoad(() => lookUp(subject), [subject]);
  if (!value) return <ProblemNote problem={problem} />;
  if (!Array.isArray(value)) return <UnitHistory unit={value} onChange={reload} />;
  if (value.length === 0)
    return <p class="empty">{t('No board has the serial, UID or barcode “{key}”.', { key: subject })}</p>;
  return (
    <>
      {value.map((job) => (
        <JobCard key={job.id} job={job} />
      ))}
    </>
  );
}

function LatestJobs(): JSX.Element {
  const jobs = useLoad(async () => (await get<Page<Job>>('/jobs', { order: 'desc', limit: 25 })).items, []);
  return (
    <Card title={t('Latest jobs')}>
      <Table
        rows={jobs}
        keyOf={({ id }) => id}
        columns={[
          [t('Result'), ({ state }) => <Verdict state={state} />],
          [
            t('Board'),
            (job) => (
              <a href={linkTo('trace', job.unit ?? job.id)}>
                {job.serial ?? job.barcode ?? job.uid ?? t('Unidentified')}
              </a>
            ),
          ],
          [t('Cause'), ({ error }) => (error ? causeOf(error.code) : NO_VALUE)],
          [t('Recipe'), ({ recipe }) => recipeName(recipe)],
          [t('Slot'), ({ station, slot }) => `${station} / ${slot}`],
          [t('Time'), (job) => localTime(job.finishedAt ?? job.createdAt)],
        ]}
      />
    </Card>
  );
}

export function TracePage(): JSX.Element {
  const { subject } = route.value;
  const show = async (key?: string): Promise<void> => void (location.hash = linkTo('trace', key));
  useScans((code) => void show(code));
  return (
    <main class="page narrow">
      <div class="search">
        <Form action={t('Find')} submit={({ key }) => show(key)}>
          <Field label={t('Serial, UID or barcode')}>
            <input name="key" placeholder={t('Scan or type')} autocomplete="off" spellcheck={false} />
          </Field>
        </Form>
      </div>
      {subject ? <Result subject={subject} /> : <LatestJobs />}
    </main>
  );
}
