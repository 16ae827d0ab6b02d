import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { get, type Page } from '../api/client.js';
import type { PartSummary } from '../api/types.js';
import { t } from '../text/language.js';
import { TextField } from '../ui/form.js';
import { useLoad, useSettled } from '../ui/use-load.js';

export function PartSearch({ value, onChange }: { value: string; onChange: (name: string) => void }): JSX.Element {
  const [picked, setPicked] = useState(value);
  const search = useSettled(value, 150);
  const found = useLoad(() => get<Page<PartSummary>>('/parts', { search, limit: 50 }), [search]).value?.items ?? [];
  const pick = (name: string): void => {
    setPicked(name);
    onChange(name);
  };
  return (
    <div class="part-search">
      <TextField label={t('Part')} value={value} placeholder={t('Search, such as F103')} onInput={onChange} />
      {value !== picked && value === search && found.length > 0 && (
        <div class="suggestions">
          {found.map(({ name, flashKib }) => (
            // The list shows only while the focus is within, and Safari gives a pressed button none.
            <button key={name} onMouseDown={(event) => event.preventDefault()} onClick={() => pick(name)}>
              {name} <small>{flashKib > 0 && `${flashKib} KiB`}</small>
            </button>
          ))}
        </div>
      )}
    </div>
  );
}
