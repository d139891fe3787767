blueprint:
  name: Irrigate as edge-estimator advises
  description: >-
    Opens a valve for the advised run time, closes it, and tells the site how long it ran.
    A valve that somebody else opens is closed after the longest run, and counts as a run.
    The daemon needs `home_assistant = true` and `notes = true` under `[mqtt]`.


    **Nothing here can close a valve while Home Assistant is down, this automation is off or the
    valve is out of reach.** Use a valve that also closes by its own timer.
  domain: automation
  homeassistant:
    min_version: 2025.6.0
  input:
    valve:
      name: Valve
      description: A valve or a switch that reports its state.
      selector: { entity: { filter: { domain: [valve, switch] } } }
    irrigate_now:
      name: Irrigate now
      selector: { entity: { filter: { integration: mqtt, domain: binary_sensor } } }
    run_time:
      name: Run time
      selector: { entity: { filter: { integration: mqtt, device_class: duration } } }
    problem:
      name: Problem
      selector: { entity: { filter: { integration: mqtt, device_class: problem } } }
    memory:
      name: Memory
      description: A Text helper for this valve alone. It carries a run through a restart.
      selector: { entity: { filter: { domain: input_text } } }
    longest_run:
      name: Longest run
      description: A longer run time is cut to this.
      default: 120
      selector: { number: { min: 1, max: 1440, unit_of_measurement: min, mode: box } }
    least_rest:
      name: Least rest
      description: From the end of one run to the start of the next.
      default: 12
      selector: { number: { min: 1, max: 336, unit_of_measurement: h, mode: box } }
    not_before:
      name: Water from
      default: "00:00:00"
      selector: { time: }
    not_after:
      name: Water until
      description: A run ends by then. The same time in both fields allows any hour.
      default: "00:00:00"
      selector: { time: }
    settled:
      name: Settled
      description: Pick the site's Settled to water only once it has learnt the field.
      default: ""
      selector: { entity: { filter: { integration: mqtt, domain: binary_sensor } } }
    tell:
      name: Also tell me by
      description: >-
        Actions to run beside Home Assistant's own notification, such as one to your phone.
        The text is in `{{ message }}`.
      default: []
      selector: { action: }
    response_time:
      name: Response time
      description: >-
        How long the valve and the site may take to respond. The advice must stand for as long
        before the valve opens, and a problem for ten times as long before you are told.
      default: 60
      selector: { number: { min: 10, max: 900, unit_of_measurement: s, mode: box } }

# A restart or a reload would forget a delay, so nothing here waits. The memory holds a run's phase,
# and every five seconds the automation works out the next one:
#
#   resting > opening > watering > closing > closed > noted > resting
#
# "stuck" is "closing", and "unheard" is "noted", after the person has been told of it.
mode: parallel # a valve or a notification that hangs must not hold up the next step
max: 200
triggers:
  - { id: step, trigger: time_pattern, seconds: /5 }
  - { id: shutdown, trigger: homeassistant, event: shutdown }
  - id: check
    trigger: state
    entity_id: !input problem
    to: ["on", unavailable]
    for: &lasting { seconds: "{{ 10 * response_time }}" }
  - { id: check, trigger: state, entity_id: !input valve, to: unavailable, for: *lasting }
  - { id: check, trigger: time, at: ["08:00:00", "18:00:00"] }
  - { id: check, trigger: event, event_type: automation_reloaded }

trigger_variables:
  response_time: !input response_time

variables:
  valve: !input valve
  irrigate_now: !input irrigate_now
  run_time: !input run_time
  problem: !input problem
  memory: !input memory
  longest_run: !input longest_run
  least_rest: !input least_rest
  not_before: !input not_before
  not_after: !input not_after
  settled: !input settled

  time: "{{ now().timestamp() | round | int }}"
  cause: "{{ trigger.id | default('step') }}"
  is_open: "{{ states(valve) in ['on', 'open'] }}"
  is_closed: "{{ states(valve) in ['off', 'closed'] }}"
  remembers: "{{ states[memory] is not none and not is_state(memory, 'unavailable') }}"
  note_topic: "{{ state_attr(problem, 'note_topic') or '' }}"

  # The phase, and the Unix times at which it began, and the run began and ends.
  kept: >-
    {{ states(memory).split() if states(memory) is match('[a-z]+( [0-9]+){3}$')
       else ['resting', 0, 0, 0] }}
  phase: "{{ kept[0] }}"
  began: "{{ kept[2] }}"
  ends: "{{ kept[3] }}"
  overdue: "{{ time - [kept[1] | int, as_timestamp(this.last_changed)] | max > response_time }}"

  # Why no run may start, whatever the advice. The site's Problem is on while it is not valid.
  obstacle: >-
    {% if not remembers %} its Text helper is missing
    {% elif not (is_open or is_closed or states(valve) in ['opening', 'closing']) %}
      the valve is unavailable
    {% elif not has_value(problem) %} edge-estimator or its broker is offline
    {% elif is_state(problem, 'on') %} {{ state_attr(problem, 'detail') }}
    {% elif not note_topic %} edge-estimator needs notes = true under [mqtt], to learn of each run
    {% elif [irrigate_now, run_time, settled] | select | map('device_id') | select
            | reject('eq', device_id(problem)) | list %} its entities are of different sites
    {% elif is_state(irrigate_now, 'on') and states(run_time) | float(0) <= 0 %}
      there is no run time
    {% endif %}

  # The seconds that a run would last if it started now. Home Assistant may convert the run time.
  length: >-
    {% set unit = state_attr(run_time, 'unit_of_measurement') %}
    {% set factor = {'s': 1, 'min': 60, 'h': 3600, 'd': 86400}.get(unit, 0) %}
    {% set limits = [states(run_time) | float(0) * factor, longest_run * 60] %}
    {% set hours = (today_at(not_after) - today_at(not_before)).total_seconds() % 86400 %}
    {% set left = (today_at(not_after) - now()).total_seconds() % 86400 %}
    {{ (limits + ([left if left <= hours else 0] if hours else [])) | min | round | int }}

  # A daemon that has just started shows its old advice for a moment, so the advice must stand.
  due: >-
    {{ not obstacle and is_closed and length >= 5
       and is_state(irrigate_now, 'on')
       and time - as_timestamp(states[irrigate_now].last_changed) >= response_time
       and (not settled or is_state(settled, 'on'))
       and time - ends >= least_rest * 3600 }}

  next: >-
    {% if phase in ['opening', 'watering'] %}
      {% if cause == 'shutdown' or not began - 5 <= time < ends %} closing
      {% elif phase == 'watering' %} {{ 'closing' if is_closed else phase }}
      {% else %} {{ 'watering' if is_open else 'closing' if overdue else phase }}
      {% endif %}
    {% elif phase in ['closing', 'stuck'] %}
      {% if is_closed %} {{ 'closed' if ends > began else 'resting' }}
      {% else %} {{ 'stuck' if overdue else phase }}
      {% endif %}
    {% elif is_open %} {{ 'watering' if remembers and cause != 'shutdown' else 'closing' }}
    {% elif phase == 'closed' %} {{ 'noted' if note_topic else phase }}
    {% elif phase in ['noted', 'unheard'] %}
      {% if is_state(irrigate_now, 'off') %} resting
      {% else %} {{ 'unheard' if overdue and is_state(irrigate_now, 'on') else phase }}
      {% endif %}
    {% else %} {{ 'opening' if due and cause == 'step' else 'resting' }}
    {% endif %}

  never_opened: "{{ phase == 'opening' and next == 'closing' and not is_open }}"
  must_close: "{{ next in ['closing', 'stuck'] and (next != phase or is_open) }}"
  # The site counts a note once, however often it comes.
  must_note: >-
    {{ note_topic != '' and next in ['noted', 'unheard']
       and (next != phase or is_state(irrigate_now, 'on') and time % 60 < 5) }}
  # A run counts up to its planned end, and beyond it only while the valve is seen open.
  run: >-
    {% if next == 'opening' != phase %} {{ time }} {{ time + length }}
    {% elif is_open and phase not in ['opening', 'watering', 'closing', 'stuck'] %}
      {{ time }} {{ (time + longest_run * 60) | int if next == 'watering' else time }}
    {% elif never_opened %} {{ began }} {{ began }}
    {% elif must_close %} {{ began }} {{ time if is_open else [time, ends] | min }}
    {% else %} {{ began }} {{ ends }}
    {% endif %}

  news: >-
    {% if never_opened and cause != 'shutdown' %} did not open. Check it and its connection.
    {% elif next == 'stuck' and (phase != next or cause == 'check') %}
      has not closed, and water may be running. Shut it off by hand.
    {% elif phase == 'stuck' != next %} has closed at last.
    {% elif phase == 'watering' and not is_closed and time > ends + response_time %}
      {{ 'was' if is_open else 'may have been' }} open
      {{ ((time - ends) / 60) | round(1) }} min too long, and is being closed.
    {% elif next == 'unheard' and (phase != next or cause == 'check') %}
      stays closed until the site learns of its last run. Let Home Assistant publish on
      {{ note_topic }}, or empty its Text helper to go on regardless.
    {% elif cause == 'check' and obstacle %} will start no run: {{ obstacle }}.
    {% endif %}

conditions: "{{ next != phase or must_close or must_note or news != '' }}"

actions:
  # The memory is on the disk before the valve opens, in case of a power cut.
  - action: input_text.set_value
    target: { entity_id: !input memory }
    data: { value: "{{ next }} {{ time if next != phase else kept[1] }} {{ run }}" }
    continue_on_error: true
  - if: "{{ next != phase }}"
    then: [{ action: homeassistant.save_persistent_states, continue_on_error: true }]
  - parallel:
      - if: "{{ next == 'opening' != phase and states(memory).startswith('opening') }}"
        then:
          - action: "{{ 'valve.open_valve' if valve is match('valve') else 'switch.turn_on' }}"
            target: { entity_id: !input valve }
      - if: "{{ must_close }}"
        then:
          - action: "{{ 'valve.close_valve' if valve is match('valve') else 'switch.turn_off' }}"
            target: { entity_id: !input valve }
      - if: "{{ must_note }}"
        then:
          - action: mqtt.publish
            data:
              topic: "{{ note_topic }}"
              qos: 1
              payload: >-
                {{ {'note': 'ran %d s' % (ends - began), 'time': ends | timestamp_utc} | to_json }}
      - if: "{{ news != '' }}"
        then:
          - variables:
              message: >-
                {{ state_attr(valve, 'friendly_name') or valve }} {{ news.split() | join(' ') }}
          - action: persistent_notification.create
            data:
              title: Irrigation
              message: "{{ message }}"
              notification_id: "{{ this.entity_id }}"
          - sequence: !input tell
