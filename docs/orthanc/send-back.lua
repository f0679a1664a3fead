-- Sends this service's reports and outlines on to the PACS. What came from the PACS stays here.
function OnStoredInstance(instanceId, tags, metadata, origin)
  if origin["RequestOrigin"] ~= "DicomProtocol" and tags["Manufacturer"] == "Aphasia Quotient" then
    SendToModality(instanceId, "pacs")
  end
end
