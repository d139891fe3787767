"""Runs Home Assistant's core, in its own Python: ``home_assistant_core.py FOLDER PORT``.

The folder has its configuration, and the port is that of a broker on loopback. Each line of input
is a JSON request, and is answered by one line: ``[]`` asks for the entities, and
``[action, data]`` first runs an action. The end of the input shuts it down. Warnings go to stderr.
"""

import asyncio
import json
import logging
import sys

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.config import async_hass_config_yaml
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component

INTEGRATIONS = "homeassistant", "persistent_notification", "input_text", "mqtt", "automation"


async def start(folder, port):
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config.skip_pip = True
    config = await async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    await async_process_ha_core_config(hass, config["homeassistant"])
    # MQTT wants the web server only for uploading certificates. It is left out, because it falls
    # back to listening on every address unless a person confirms its settings.
    hass.config.components.update({"http", "file_upload"})
    for name in INTEGRATIONS:
        assert await async_setup_component(hass, name, config), name
    if not hass.config_entries.async_entries("mqtt"):
        await connect(hass.config_entries.flow, port)
    await hass.async_start()
    return hass


async def connect(flow, port):
    """Fill in the MQTT integration's form, as a person would."""
    form = await flow.async_init("mqtt", context={"source": "user"})
    answers = {"broker": "127.0.0.1", "port": port}
    if "other_settings" in form["data_schema"].schema:
        answers["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off"}
    result = await flow.async_configure(form["flow_id"], answers)
    assert result["type"] == "create_entry", result


def entities(hass):
    registry, found = entity_registry.async_get(hass), {}
    for state in hass.states.async_all():
        entry = registry.async_get(state.entity_id)
        ids = {"unique_id": entry.unique_id, "category": entry.entity_category} if entry else {}
        found[state.entity_id] = {"state": state.state, **state.attributes, **ids}
    return found


async def main(folder, port):
    hass = await start(folder, int(port))
    while line := await asyncio.to_thread(sys.stdin.readline):
        match json.loads(line):
            case ["show_in", {"entity_id": entity, "unit": unit}]:  # a setting, and not an action
                options = {"unit_of_measurement": unit}
                entity_registry.async_get(hass).async_update_entity_options(
                    entity, "sensor", options
                )
            case [action, data]:
                await hass.services.async_call(*action.split("."), data, blocking=True)
        print(json.dumps(entities(hass), default=str), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
