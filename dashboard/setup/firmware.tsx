import type { JSX } from 'preact';
import { list, post } from '../api/client.js';
import type { Firmware } from '../api/types.js';
import { bytes, localTime } from '../text/format.js';
import { t } from '../text/language.js';
import { Card, Table } from '../ui/display.js';
import { Choice, Field, Form } from '../ui/form.js';
import { useLoad } from '../ui/use-load.js';

export async function newestFirmwareFirst(): Promise<Firmware[]> {
  return (await list<Firmware>('/firmware')).sort((a, b) => b.createdAt.localeCompare(a.createdAt));
}

export function FirmwareTab(): JSX.Element {
  const firmware = useLoad(newestFirmwareFirst, []);
  return (
    <>
      <Card title={t('Upload firmware')}>
        <Form
          action={t('Upload')}
          submit={({ route }, file) => post(route!, file, { name: file!.name }).then(firmware.reload)}
        >
          <Field label={t('File')}>
            <input name="file" type="file" required />
          </Field>
          <Choice
            label={t('Kind')}
            name="route"
            options={[
              ['/firmware', 'HEX, S-record, ELF, DFU, BIN'],
              ['/firmware/partition', t('STM32MP1 partition image')],
            ]}
          />
        </Form>
      </Card>
      <Card title={t('Firmware')}>
        <Table
          rows={firmware}
          keyOf={({ sha256 }) => sha256}
          columns={[
            [t('Name'), ({ name }) => <b>{name}</b>],
            [t('Format'), ({ format }) => format],
            [t('Size'), ({ size }) => bytes(size)],
            ['CRC-32', ({ crc32 }) => <code>{crc32}</code>],
            ['SHA-256', ({ sha256 }) => <code title={sha256}>{sha256.slice(0, 12)}…</code>],
            [t('Created'), ({ createdAt }) => localTime(createdAt)],
          ]}
        />
      </Card>
    </>
  );
}
