import type { JSX } from 'preact';
import { apiUrl, list, post, request } from '../api/client.js';
import type { Sequence } from '../api/types.js';
import { count, NO_VALUE, TIME_ZONE } from '../text/format.js';
import { t } from '../text/language.js';
import { Card, Table } from '../ui/display.js';
import { Field, Form } from '../ui/form.js';
import { useLoad } from '../ui/use-load.js';

type Fields = Record<string, string | undefined>;

function createCounter({ name, format, start, end }: Fields): Promise<unknown> {
  return post('/sequences', {
    name,
    format,
    start: start && Number(start),
    end: end && Number(end),
    timeZone: TIME_ZONE,
  });
}

function importList({ secret = '', shared = '', ...options }: Fields, file: File | undefined): Promise<unknown> {
  const repeated = Object.entries({ secret, shared }).flatMap(([kind, columns]) =>
    columns
      .split(/[,，]/)
      .filter((column) => column.trim())
      .map((column) => `&${kind}=${encodeURIComponent(column.trim())}`),
  );
  return request('POST', apiUrl('/sequences/import', options) + repeated.join(''), file);
}

export function SequencesTab(): JSX.Element {
  const sequences = useLoad(() => list<Sequence>('/sequences'), []);
  return (
    <>
      <div class="pair">
        <Card title={t('New counter')}>
          <Form action={t('Create')} submit={(fields) => createCounter(fields).then(sequences.reload)}>
            <Field label={t('Name')}>
              <input name="name" required />
            </Field>
            <Field label={t('Format')}>
              <input name="format" placeholder="SN{yy}{ww}-{n:6}" required />
            </Field>
            <Field label={t('First number')}>
              <input name="start" type="number" min={0} placeholder="1" />
            </Field>
            <Field label={t('Last number (optional)')}>
              <input name="end" type="number" min={0} />
            </Field>
            <p class="aside">{t('Dates in a format are those of {zone}.', { zone: TIME_ZONE })}</p>
          </Form>
        </Card>
        <Card title={t('Import a list')}>
          <Form action={t('Import')} submit={(fields, file) => importList(fields, file).then(sequences.reload)}>
            <Field label={t('Name')}>
              <input name="name" required />
            </Field>
            <Field label={t('File')}>
              <input name="file" type="file" accept=".csv,.tsv,.txt,.xlsx" required />
            </Field>
            <Field label={t('Key column (optional)')}>
              <input name="key" />
            </Field>
            <Field label={t('Encoding (optional)')}>
              <input name="encoding" placeholder="gbk" />
            </Field>
            <Field label={t('Secret columns')}>
              <input name="secret" placeholder="key, pin" />
            </Field>
            <Field label={t('Columns that may repeat')}>
              <input name="shared" />
            </Field>
          </Form>
        </Card>
      </div>
      <Card title={t('Sequences')}>
        <Table
          rows={sequences}
          keyOf={({ name }) => name}
          columns={[
            [t('Name'), ({ name }) => <b>{name}</b>],
            [
              t('Format or columns'),
              ({ format, columns }) => <code>{format ?? columns?.map(({ name }) => name).join(', ')}</code>,
            ],
            [t('Next value'), ({ nextValue }) => <code>{nextValue ?? NO_VALUE}</code>],
            [t('Remaining'), ({ kind, remaining }) => (kind === 'interlock' ? NO_VALUE : count(remaining))],
          ]}
        />
      </Card>
    </>
  );
}
