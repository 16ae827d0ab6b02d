import type { ComponentChildren, JSX } from 'preact';
import { t } from '../text/language.js';
import { ProblemNote } from './problem.js';
import type { Loaded } from './use-load.js';

export function Card({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Figure({ label, children }: { label: string; children: ComponentChildren }): JSX.Element {
  return (
    <div class="figure" role="group" aria-label={label}>
      <span>{label}</span>
      <b>{children}</b>
    </div>
  );
}

/** Facts with no value are left out. */
export function Facts({ facts }: { facts: [string, string | number | null | undefined][] }): JSX.Element {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value !== null && value !== undefined)
        .map(([name, value], i) => (
          <div key={i}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

interface TableProps<Row> {
  rows: Pick<Loaded<Row[]>, 'value' | 'problem'>;
  keyOf: (row: Row) => string;
  columns: [heading: string, cell: (row: Row) => ComponentChildren][];
}

export function Table<Row>({ rows, keyOf, columns }: TableProps<Row>): JSX.Element {
  if (!rows.value) return <ProblemNote problem={rows.problem} />;
  if (rows.value.length === 0) return <p class="empty">{t('Nothing here yet.')}</p>;
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map(([heading], i) => (
              <th key={i}>{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.value.map((row) => (
            <tr key={keyOf(row)}>
              {columns.map(([, cell], i) => (
                <td key={i}>{cell(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
